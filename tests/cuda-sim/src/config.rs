//! What the simulator presents, and how that travels through the environment.

use std::str::FromStr;

const DEVICES: &str = "CUDA_SIM_DEVICES";
const ARCH: &str = "CUDA_SIM_ARCH";
const MEMORY: &str = "CUDA_SIM_MEMORY";
const DRIVER: &str = "CUDA_SIM_DRIVER";
const LOG: &str = "CUDA_SIM_LOG";
const REPLACE: &str = "CUDA_SIM_REPLACE";
const REPLACE_WITH: &str = "CUDA_SIM_REPLACE_WITH";
const REPLACE_IN: &str = "CUDA_SIM_REPLACE_IN";

const MAX_DEVICES: usize = 16;

/// The architecture of the presented devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arch {
    /// Turing, with the limits of a T4.
    Sm75,
    /// Ampere, with the limits of an A100.
    Sm80,
}

impl Arch {
    /// Every architecture that the simulator can present.
    pub const ALL: [Arch; 2] = [Arch::Sm75, Arch::Sm80];

    /// The number in `sm_75` or `sm_80`.
    pub fn number(self) -> u32 {
        self.pick(75, 80)
    }

    /// Bytes of shared memory that a block can opt in to.
    pub(crate) fn shared_limit(self) -> u32 {
        self.pick(64, 163) << 10
    }

    pub(crate) fn pick<T>(self, turing: T, ampere: T) -> T {
        match self {
            Arch::Sm75 => turing,
            Arch::Sm80 => ampere,
        }
    }
}

impl FromStr for Arch {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_prefix("sm_").unwrap_or(text) {
            "75" => Ok(Arch::Sm75),
            "80" => Ok(Arch::Sm80),
            _ => Err(format!("the architecture is 75 or 80, not {text:?}")),
        }
    }
}

/// A configuration of the simulator. By default: one sm_80 device of 16 GiB, and driver 12.4.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Simulator {
    pub(crate) devices: usize,
    pub(crate) arch: Arch,
    pub(crate) memory: u64,
    pub(crate) driver: u32,
    pub(crate) log: bool,
    replace: String,
    replace_with: String,
    replace_in: String,
}

impl Default for Simulator {
    fn default() -> Self {
        Self::new()
    }
}

impl Simulator {
    /// The default configuration.
    pub fn new() -> Self {
        Self {
            devices: 1,
            arch: Arch::Sm80,
            memory: 16 << 30,
            driver: 12040,
            log: false,
            replace: String::new(),
            replace_with: String::new(),
            replace_in: String::new(),
        }
    }

    /// Presents 0 to 16 devices.
    pub fn devices(self, devices: usize) -> Self {
        Self { devices, ..self }
    }

    /// Presents devices of this architecture.
    pub fn arch(self, arch: Arch) -> Self {
        Self { arch, ..self }
    }

    /// Gives each device this many bytes.
    pub fn memory(self, memory: u64) -> Self {
        Self { memory, ..self }
    }

    /// Imitates a driver version, as 1000 · major + 10 · minor. An old one refuses newer PTX.
    pub fn driver_version(self, driver: u32) -> Self {
        Self { driver, ..self }
    }

    /// Also writes each fault to standard error.
    pub fn log(self, log: bool) -> Self {
        Self { log, ..self }
    }

    /// Makes kernels faulty: replaces `text` by `with` in the PTX of each loaded kernel whose name
    /// contains `kernel`. [`Counters::replacements`](crate::Counters) tells whether it matched.
    pub fn replace(self, kernel: &str, text: &str, with: &str) -> Self {
        Self { replace_in: kernel.into(), replace: text.into(), replace_with: with.into(), ..self }
    }

    pub(crate) fn variables(&self) -> [(&'static str, String); 8] {
        [
            (DEVICES, self.devices.to_string()),
            (ARCH, self.arch.number().to_string()),
            (MEMORY, self.memory.to_string()),
            (DRIVER, self.driver.to_string()),
            (LOG, u8::from(self.log).to_string()),
            (REPLACE, self.replace.clone()),
            (REPLACE_WITH, self.replace_with.clone()),
            (REPLACE_IN, self.replace_in.clone()),
        ]
    }

    pub(crate) fn from_environment() -> Result<Self, String> {
        fn read<T: FromStr>(name: &str, default: T) -> Result<T, String> {
            let Some(value) = std::env::var_os(name) else { return Ok(default) };
            let parsed = value.to_str().and_then(|text| text.parse().ok());
            parsed.ok_or_else(|| format!("{name} cannot be {value:?}"))
        }
        let default = Self::new();
        let config = Self {
            devices: read(DEVICES, default.devices)?,
            arch: read(ARCH, default.arch)?,
            memory: read(MEMORY, default.memory)?,
            driver: read(DRIVER, default.driver)?,
            log: read(LOG, 0u8)? != 0,
            replace: read(REPLACE, default.replace)?,
            replace_with: read(REPLACE_WITH, default.replace_with)?,
            replace_in: read(REPLACE_IN, default.replace_in)?,
        };
        config.validate().map(|()| config)
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        if self.devices > MAX_DEVICES {
            return Err(format!("at most {MAX_DEVICES} devices, not {}", self.devices));
        }
        Ok(())
    }

    /// The newest PTX version that the imitated driver reads.
    pub(crate) fn newest_ptx(&self) -> (u32, u32) {
        match (self.driver / 1000, self.driver % 1000 / 10) {
            (major @ 11.., minor) => (major - 4, minor),
            (10, minor) => (6, 3 + minor),
            _ => (6, 0),
        }
    }

    /// The PTX after [`Self::replace`], and the number of places changed.
    pub(crate) fn tamper(&self, ptx: &str) -> (String, u64) {
        let (mut changed, mut count) = (String::with_capacity(ptx.len()), 0);
        for (index, part) in ptx.split_inclusive(".entry").enumerate() {
            let name = part.split('(').next().unwrap_or_default();
            if index > 0 && !self.replace.is_empty() && name.contains(&self.replace_in) {
                count += part.matches(&self.replace).count() as u64;
                changed += &part.replace(&self.replace, &self.replace_with);
            } else {
                changed += part;
            }
        }
        (changed, count)
    }
}
