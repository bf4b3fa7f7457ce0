//! Turns any bytes into bootstrap parameters that no builder would make, and bootstraps with those
//! that are accepted. The property tests and the fuzzer both run this.

use fhe_bootstrap::{BootstrapParams, Bootstrapper, Result};
use fhe_ckks::internal::{Kind, Record};
use fhe_ckks::{Context, Device, Params, SecretKey};

use super::dice::{Dice, odd_layout};

/// A file with right checksums, whatever the recipe.
pub fn forged(params: &Params, bound: f64, sine: u32, dfts: [&[u32]; 2]) -> Vec<u8> {
    let (mut record, mut file) = (Record::new().params(params).f64(bound).u32(sine), Vec::new());
    for widths in dfts {
        record = widths.iter().copied().fold(record.size(widths.len()), Record::u32);
    }
    record.write_to(Kind::BOOTSTRAP_PARAMS, params, None, &mut file).expect("writing to memory");
    file
}

/// Widths that mostly add up to `layers`.
fn widths(dice: &mut Dice<'_>, count: usize, mut layers: u32) -> Vec<u32> {
    let mut width = |last: bool| {
        let width = if last { layers } else { dice.below(layers as usize + 1) as u32 };
        layers -= width;
        if dice.below(32) == 31 { dice.pick(&[0, 1, 10, u32::MAX]) } else { width }
    };
    (1..=count).map(|index| width(index == count)).collect()
}

/// The precision may be none, and a constant may pass `max_value`, but nothing may panic.
fn bootstrap(boot: &BootstrapParams) -> Result<()> {
    assert!(boot.working_bytes(1) > 0 && !boot.to_string().is_empty());
    let context = Context::on(boot.params(), Device::Cpu)?;
    let secret = SecretKey::insecure_from_seed_for_tests(&context, 1)?;
    let bootstrapper = Bootstrapper::new(boot, &secret.evaluation_keys(&boot.key_request())?)?;
    let fresh = bootstrapper.bootstrap(&secret.encrypt(&[boot.bound()])?)?;
    assert_eq!(fresh.level(), boot.params().depth());
    Ok(())
}

/// Whether the file that `bytes` stand for was accepted, and a bootstrap ran.
pub fn attempt(bytes: &[u8]) -> bool {
    let dice = &mut Dice(bytes);
    let (sine, sine_levels) = dice.pick(&[(1, 8), (1, 8), (2, 10), (1, 10), (2, 8), (0, 8)]);
    let bound = dice.pick(&[1.0, 1000.0, 1e-300, 1e5, 1e15, 1e30, f64::NAN]);
    let (down, up) = (1 + dice.below(3), 1 + dice.below(3));
    let depth = down + dice.pick(&[1, 1, 2, 0]);
    let mut layout = odd_layout(dice, 1 + depth + sine_levels + up, up);
    layout.depth = depth;
    let [down, up] = [down, up].map(|count| widths(dice, count, layout.slots.ilog2()));
    let Ok(params) = Params::from_layout(layout) else { return false };
    let file = forged(&params, bound, sine, [&down, &up]);
    BootstrapParams::read_from(&mut &file[..]).and_then(|boot| bootstrap(&boot)).is_ok()
}
