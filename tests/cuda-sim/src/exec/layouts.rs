//! Which lane holds which element of a fragment, read from `mma_layouts.json`.
//!
//! The tables come from NVIDIA's CuTe and not from this project's reading of the PTX manual, so
//! the simulator and the kernels cannot share one mistake.

use std::sync::LazyLock;

use crate::ptx::isa::Shape;

const TABLES: &str = include_str!("../../mma_layouts.json");

/// The pairs of the table under a path of keys, lane after lane.
fn table(keys: &[&str]) -> Vec<[usize; 2]> {
    let after = |text: &'static str, key| {
        text.split_once(&format!("\"{key}\":")).expect("the layouts have this key").1
    };
    let text = keys.iter().fold(TABLES, after);
    let text = text.split('"').next().unwrap_or_default();
    let digits = text.split(|c: char| !c.is_ascii_digit());
    let numbers: Vec<usize> = digits.filter_map(|number| number.parse().ok()).collect();
    numbers.as_chunks().0.to_vec()
}

/// A place in a fragment is 32 · register + lane. A word is four consecutive values of k.
pub struct Fragments {
    pub rows: usize,
    pub words: usize,
    /// The place of each `[row][word]` of A, and of each `[word][column]` of B.
    pub a: [[u8; 8]; 16],
    pub b: [[u8; 8]; 8],
    /// For each `[register][lane]` of C, 8 · row + column.
    pub c: [[u8; 32]; 4],
}

impl Fragments {
    fn read(shape: &str, rows: usize, words: usize) -> Self {
        let mut layout = Self { rows, words, a: [[0; 8]; 16], b: [[0; 8]; 8], c: [[0; 32]; 4] };
        // Calls `place(other index, word, place)`, where a pair has k at position `inner`.
        let each_word = |operand, inner: usize, place: &mut dyn FnMut(usize, usize, u8)| {
            let pairs = table(&[shape, operand]);
            let registers = pairs.len() / 128;
            for (i, bytes) in pairs.chunks(4).enumerate() {
                let (outer, word) = (bytes[0][1 - inner], bytes[0][inner] / 4);
                for (byte, pair) in bytes.iter().enumerate() {
                    assert_eq!((pair[1 - inner], pair[inner]), (outer, 4 * word + byte));
                }
                place(outer, word, (32 * (i % registers) + i / registers) as u8);
            }
        };
        each_word("A", 1, &mut |row, word, place| layout.a[row][word] = place);
        each_word("B", 0, &mut |column, word, place| layout.b[word][column] = place);
        for (i, [row, column]) in table(&[shape, "C"]).into_iter().enumerate() {
            layout.c[i % (rows / 4)][i / (rows / 4)] = (8 * row + column) as u8;
        }
        layout
    }

    pub fn of(shape: Shape) -> &'static Self {
        static BOTH: LazyLock<[Fragments; 2]> = LazyLock::new(|| {
            [Fragments::read("m8n8k16", 8, 4), Fragments::read("m16n8k32", 16, 8)]
        });
        &BOTH[usize::from(shape == Shape::M16N8K32)]
    }
}

/// For each `[register][lane]` of `ldmatrix`: the lane that gives the row, and the word in it.
pub static LOAD_MATRIX: LazyLock<[[(u8, u8); 32]; 4]> = LazyLock::new(|| {
    let mut sources = [[(0, 0); 32]; 4];
    for (i, [lane, byte]) in table(&["ldmatrix_x4"]).into_iter().enumerate() {
        sources[i % 4][i / 4] = (lane as u8, byte as u8 / 4);
    }
    sources
});
