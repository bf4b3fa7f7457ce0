//! Each instruction set that this processor has.

use anyhow::Result;
use fhe_math::{Isa, Ntt};

use super::{Section, ntt};
use crate::Options;
use crate::measure::on_threads;
use crate::record::{OURS, Record, Results};
use crate::sets::{RINGS, Set};

pub const SECTION: Section = Section {
    name: "isa",
    about: "each instruction set of this processor",
    run,
    child: Some(hmult),
};

/// The speed of AVX2, where that of AVX-512 is 1.
const TARGET: f64 = 0.5;

fn run(options: &Options, results: &mut Results) -> Result<()> {
    for _ in 0..options.rounds {
        for isa in Isa::available() {
            eprintln!("{OURS}: {isa}");
            let mut records = Vec::new();
            for log_n in options.rings(ntt::RINGS) {
                records.extend(ntt::measure(&Ntt::with_isa(1 << log_n, ntt::PRIME, isa)?, log_n)?);
            }
            // A context takes its instruction set from the environment.
            if !options.rings(RINGS).is_empty() {
                let mut child = options.child(SECTION.name)?;
                records.extend(Record::printed_by(child.env("TENSORFHE_ISA", name(isa)))?);
            }
            results.add(records.into_iter().map(|r| Record { isa: Some(name(isa)), ..r }))?;
        }
    }
    let on = |record: &Record, isa| record.isa == Some(name(isa));
    let pairs = results.pairs(|a, b| on(a, Isa::Avx2) && on(b, Isa::Avx512));
    if pairs.is_empty() {
        results.skip("AVX2 against AVX-512", "this processor has no AVX-512");
    }
    for (avx2, avx512) in pairs {
        results.compare_speed(&avx2, &avx512, Some(TARGET));
    }
    Ok(())
}

/// As `TENSORFHE_ISA` spells it.
fn name(isa: Isa) -> String {
    format!("{isa:?}").to_lowercase()
}

fn hmult(options: &Options) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    for log_n in options.rings(RINGS) {
        let set = Set::new(log_n)?;
        records.extend(on_threads(1, || set.measure(&["hmult"], 1))?);
    }
    Ok(records)
}
