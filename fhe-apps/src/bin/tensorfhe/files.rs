//! The files of the four steps: a line of JSON, and then objects in `fhe-ckks`'s format.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use fhe_batch::Plan;
use fhe_ckks::{Ciphertext, KeyId, Security};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

const VERSION: u32 = 1;
const MAX_HEADER: u64 = 4096;
const MAX_COUNT: usize = 1 << 31;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    SecretKey,
    EvaluationKeys,
    Request,
    Response,
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Self::SecretKey => "a secret key",
            Self::EvaluationKeys => "evaluation keys",
            Self::Request => "a request",
            Self::Response => "a response",
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    pub tensorfhe: u32,
    pub kind: Kind,
    pub workload: String,
    pub shape: serde_json::Value,
    pub insecure: bool,
    /// Whether the parameters in the key files are a bootstrap's.
    #[serde(default)]
    pub refreshes: bool,
    /// The tables, images, sentences or vectors in a request or a response.
    pub count: usize,
    /// Those that went into a response.
    pub bootstraps: usize,
}

impl Header {
    pub fn new(workload: &str, shape: serde_json::Value, plan: &Plan) -> Self {
        Self {
            tensorfhe: VERSION,
            kind: Kind::SecretKey,
            workload: workload.into(),
            shape,
            insecure: plan.params().security() == Security::Insecure,
            refreshes: plan.bootstrap_params().is_some(),
            count: 0,
            bootstraps: 0,
        }
    }

    pub fn write(&self, kind: Kind, count: usize, writer: &mut dyn Write) -> Result<()> {
        let line = serde_json::to_string(&Self { kind, count, ..self.clone() })?;
        Ok(writeln!(writer, "{line}")?)
    }

    /// Byte by byte, so that no buffer is left with a secret key in it.
    fn read(file: &mut File) -> Result<Self> {
        let (mut line, mut byte, mut rest) = (Vec::new(), [0], file.take(MAX_HEADER));
        while rest.read(&mut byte)? == 1 && byte != *b"\n" {
            line.push(byte[0]);
        }
        let foreign = |_| anyhow!("this is not a file of the tensorfhe command, or it is damaged");
        let header: serde_json::Value = serde_json::from_slice(&line).map_err(foreign)?;
        if let Some(version) = header["tensorfhe"].as_u64().filter(|&v| v > VERSION.into()) {
            bail!("it has format {version}, but this command reads format {VERSION}; upgrade it");
        }
        serde_json::from_value(header).map_err(foreign)
    }
}

/// The whole of a user's file, parsed.
pub fn load<T>(path: &Path, parse: impl FnOnce(&[u8]) -> fhe_apps::Result<T>) -> Result<T> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    parse(&bytes).with_context(|| path.display().to_string())
}

/// A file of one step, open just after its header.
pub struct Source {
    pub header: Header,
    path: PathBuf,
    reader: BufReader<File>,
}

impl Source {
    pub fn open(path: &Path, kind: Kind, workload: &str) -> Result<Self> {
        let name = path.display();
        let mut file = File::open(path).with_context(|| format!("cannot read {name}"))?;
        let header = Header::read(&mut file).with_context(|| name.to_string())?;
        ensure!(header.kind == kind, "{name} holds {}, not {}", header.kind.noun(), kind.noun());
        ensure!(header.workload == workload, "{name} is for {}, not {workload}", header.workload);
        let reader =
            BufReader::with_capacity(if kind == Kind::SecretKey { 0 } else { 1 << 16 }, file);
        Ok(Self { header, path: path.into(), reader })
    }

    pub fn read<T, E>(&mut self, read: impl FnOnce(&mut dyn Read) -> Result<T, E>) -> Result<T>
    where
        Result<T, E>: Context<T, E>,
    {
        read(&mut self.reader).with_context(|| self.path.display().to_string())
    }

    /// An error unless this file was made under the shape of `keys`.
    pub fn check_made_with(&self, keys: &Self) -> Result<()> {
        let (mine, theirs) = (&self.header.shape, &keys.header.shape);
        let (name, other) = (self.path.display(), keys.path.display());
        ensure!(mine == theirs, "{name} was made for {mine}, but {other} for {theirs}");
        let count = self.header.count;
        ensure!((1..=MAX_COUNT).contains(&count), "{name} is damaged: it announces {count} inputs");
        Ok(())
    }

    /// An error unless the `batches` from `other` belong to this file's `key`.
    pub fn check_key(&self, other: &Self, key: KeyId, batches: &[Ciphertext]) -> Result<()> {
        let (name, other) = (self.path.display(), other.path.display());
        match batches.iter().map(Ciphertext::key_id).find(|&found| found != key) {
            Some(found) => bail!("{other} belongs to secret key {found}, but {name} to {key}"),
            None => Ok(()),
        }
    }

    /// The shape that the keys were made for, unless one of these `flags` asks for another.
    pub fn shape<S: DeserializeOwned>(&self, flags: &[(&str, Option<f64>)]) -> Result<S> {
        let (name, shape) = (self.path.display(), &self.header.shape);
        for &(flag, given) in flags {
            if let Some((given, made)) = given.zip(shape[flag].as_f64()) {
                ensure!(
                    given == made,
                    "{name} was made for --{flag} {made}, not {given}; make new keys"
                );
            }
        }
        S::deserialize(shape).with_context(|| format!("{name} is damaged"))
    }
}

/// A file that appears at its path whole or not at all.
pub struct Draft {
    path: PathBuf,
    file: NamedTempFile,
    secret: bool,
    replace: bool,
}

fn refuse_secret_key(path: &Path) -> Result<()> {
    let header = File::open(path).ok().and_then(|mut file| Header::read(&mut file).ok());
    let secret = header.is_some_and(|header| header.kind == Kind::SecretKey);
    ensure!(
        !secret,
        "{} holds a secret key, which would be lost; choose another name",
        path.display()
    );
    Ok(())
}

impl Draft {
    pub fn public(path: &Path) -> Result<Self> {
        let draft = Self::new(path, false, true)?;
        refuse_secret_key(path)?;
        Ok(draft)
    }

    /// Only its owner can read it.
    pub fn secret(path: &Path, replace: bool) -> Result<Self> {
        let free = replace || path.symlink_metadata().is_err();
        ensure!(
            free,
            "{} exists; choose another --secret-key, or replace it with --force",
            path.display()
        );
        Self::new(path, true, replace)
    }

    fn new(path: &Path, secret: bool, replace: bool) -> Result<Self> {
        let name = path.display();
        ensure!(!path.exists() || path.is_file(), "cannot write {name}: it is not a regular file");
        let mut builder = tempfile::Builder::new();
        builder.prefix(".tensorfhe-").suffix(".part");
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(if secret {
            0o600
        } else {
            0o666
        }));
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let file = builder.tempfile_in(folder.unwrap_or(Path::new(".")));
        let file = file.map_err(|error| anyhow!("cannot write {name}: {}", error.kind()))?;
        Ok(Self { path: path.into(), file, secret, replace })
    }

    pub fn write(&mut self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let capacity = if self.secret { 0 } else { 1 << 16 };
        let mut writer = BufWriter::with_capacity(capacity, self.file.as_file_mut());
        let written = write(&mut writer).and_then(|()| Ok(writer.flush()?));
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// Puts it in place, and tells its size.
    pub fn commit(self) -> Result<u64> {
        let Self { path, file, secret, replace } = self;
        if !secret {
            refuse_secret_key(&path)?;
        }
        let place = || -> std::io::Result<u64> {
            file.as_file().sync_all()?;
            let placed = if replace { file.persist(&path) } else { file.persist_noclobber(&path) };
            Ok(placed?.metadata()?.len())
        };
        place().with_context(|| format!("cannot write {}", path.display()))
    }
}
