use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, Result};

/// The text of a file in UTF-8, UTF-16 or Windows-1252, with `\n` for every kind of line end.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    // Without a mark, UTF-16 shows in the zero bytes of its digits and Latin letters.
    let zeros = |first: usize| {
        let sample = bytes.iter().skip(first).step_by(2).take(1024);
        2 * sample.clone().filter(|&&byte| byte == 0).count() > sample.count()
    };
    let encoding = match Encoding::for_bom(bytes) {
        Some((marked, _)) => marked,
        None if zeros(1) => UTF_16LE,
        None if zeros(0) => UTF_16BE,
        None if str::from_utf8(bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    };
    let text = encoding.decode_with_bom_removal(bytes).0;
    if text.contains('\0') {
        return Err(Error::NotText);
    }
    // Old DOS programs end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}
