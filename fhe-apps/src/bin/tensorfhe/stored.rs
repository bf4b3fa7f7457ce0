//! The parameters in a key file, which later steps plan under.

use std::io::Write;

use anyhow::Result;
use fhe_batch::{Plan, Program};
use fhe_bootstrap::BootstrapParams;
use fhe_ckks::Params;

use crate::files::Source;

pub enum Stored {
    Levelled(Params),
    Bootstrapped(BootstrapParams),
}

impl Stored {
    pub fn write(plan: &Plan, writer: &mut dyn Write) -> Result<()> {
        match plan.bootstrap_params() {
            Some(boot) => boot.write_to(writer)?,
            None => plan.params().write_to(writer)?,
        }
        Ok(())
    }

    pub fn read(source: &mut Source) -> Result<Self> {
        Ok(match source.header.refreshes {
            true => Self::Bootstrapped(source.read(|reader| BootstrapParams::read_from(reader))?),
            false => Self::Levelled(source.read(|reader| Params::read_from(reader))?),
        })
    }

    pub fn params(&self) -> &Params {
        match self {
            Self::Levelled(params) => params,
            Self::Bootstrapped(boot) => boot.params(),
        }
    }

    pub fn plan(&self, program: &Program) -> fhe_batch::Result<Plan> {
        match self {
            Self::Levelled(params) => Plan::builder(program).params(params).build(),
            Self::Bootstrapped(boot) => Plan::builder(program).bootstrap_params(boot).build(),
        }
    }
}
