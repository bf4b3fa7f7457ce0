use fhe_ckks::{Device, Error, KeyRequest, Params, Preset, Security};
use proptest::prelude::*;

use crate::support::{Party, reals, rotated, seeded, small};

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn built_sets_keep_their_promises(
        depth in 0usize..14,
        scale_bits in 25u32..=60,
        value_bits in 0u32..40,
        security in prop::sample::select(vec![Security::Bits128, Security::Bits192, Security::Bits256]),
    ) {
        let builder = Params::builder().depth(depth).scale_bits(scale_bits).security(security);
        let builder = builder.max_value(f64::from(value_bits).exp2());
        let params = builder.build().unwrap();
        prop_assert_eq!(params.depth(), depth);
        prop_assert!(params.scale_bits() >= f64::from(scale_bits));
        prop_assert!(params.log_pq() <= f64::from(security.max_log_pq(params.log_n()).unwrap()));
        let smaller = builder.log_n(params.log_n() - 1).build();
        prop_assert!(matches!(smaller, Err(Error::Insecure { .. })), "{smaller:?}");
    }
}

#[test]
fn the_benchmark_depths_fit_their_rings() {
    for (log_n, depth) in [(13, 2), (14, 7), (15, 15), (16, 29)] {
        let params = Params::builder().depth(depth).build().unwrap();
        assert_eq!((params.log_n(), params.slots()), (log_n, 1 << (log_n - 1)), "{params}");
        assert!(params.scale_bits() >= 40.0 && params.max_value() >= 1e5);
    }
}

#[test]
fn the_bounds_are_the_published_ones() {
    let row = |security: Security| (10..=17).map(move |log_n| security.max_log_pq(log_n).unwrap());
    assert!(row(Security::Bits128).eq([26, 53, 106, 214, 430, 868, 1747, 3523]));
    assert!(row(Security::Bits192).eq([0, 36, 73, 147, 297, 597, 1199, 2411]));
    assert!(row(Security::Bits256).eq([0, 27, 56, 114, 230, 462, 929, 1866]));
}

#[test]
fn insecure_sets_need_asking_for() {
    let builder = Params::builder().depth(5).log_n(12);
    assert!(matches!(builder.build(), Err(Error::Insecure { log_n: 12, allowed: 106, .. })));
    assert!(builder.security(Security::Insecure).build().unwrap().log_pq() > 106.0);
    assert!(matches!(Params::builder().log_n(8).build(), Err(Error::Insecure { .. })));
    assert!(matches!(Params::builder().depth(90).build(), Err(Error::Insecure { log_n: 17, .. })));
}

#[test]
fn bad_options_are_named() {
    let base = Params::builder;
    let cases = [
        ("scale_bits", base().scale_bits(0)),
        ("scale_bits", base().scale_bits(u32::MAX)),
        ("log_n", base().log_n(0)),
        ("log_n", base().log_n(18)),
        ("max_value", base().max_value(f64::NAN)),
        ("max_value", base().max_value(-1.0)),
        ("max_value", base().max_value(1e300)),
        ("slots", base().slots(0)),
        ("slots", base().slots(100)),
        ("slots", base().log_n(13).slots(8192)),
        ("min_slots", base().min_slots(usize::MAX)),
        ("dnum", base().dnum(0)),
        ("dnum", base().dnum(usize::MAX)),
    ];
    for (name, builder) in cases {
        let result = builder.build();
        assert!(
            matches!(result, Err(Error::InvalidOption { option, .. }) if option == name),
            "{result:?}"
        );
    }
    for depth in [250, usize::MAX] {
        assert!(matches!(small(depth).build(), Err(Error::TooDeep { .. })));
    }
}

#[test]
fn every_dnum_switches_keys_at_every_level() {
    let limbs = small(7).build().unwrap().limbs();
    for dnum in 1..=limbs {
        let party = Party::new(small(7).dnum(dnum), &KeyRequest::new().rotations([5]));
        assert_eq!(party.eval.context().params().dnum(), dnum);
        let factor: Vec<f64> = reals(128, 1).iter().map(|x| x.signum()).collect();
        let (mut want, y) = (reals(128, 2), party.encrypt(&factor));
        let mut x = party.encrypt(&want);
        while x.level() > 0 {
            x = party.eval.rotate(&party.eval.mul(&x, &y).unwrap(), 5).unwrap();
            want = rotated(&want.iter().zip(&factor).map(|(a, b)| a * b).collect::<Vec<_>>(), 5);
            party.assert_close(&x, &want, 1e-7);
        }
    }
}

#[test]
fn products_take_fewer_digits_and_lose_no_precision_by_it() {
    let builder = Params::builder().log_n(14).depth(7);
    let params = builder.build().unwrap();
    assert!((1..params.dnum()).contains(&params.layout().product_digits.len()), "{params}");
    let narrow = builder.dnum(params.dnum()).build().unwrap();
    assert_eq!(narrow.layout().levels, params.layout().levels);
    assert!(KeyRequest::new().bytes(&params).unwrap() < KeyRequest::new().bytes(&narrow).unwrap());

    // The root mean square of what each product adds to its operands' own error.
    let [wide, narrow] = [params, narrow].map(|params| {
        let party = Party::on(&params, Device::Cpu, &KeyRequest::new());
        let signs: Vec<f64> = reals(party.slots, 1).iter().map(|x| x.signum()).collect();
        let mut x = party.encrypt(&signs);
        let mut square = || {
            let before = party.secret.decrypt(&x).unwrap();
            x = party.eval.square(&x).unwrap();
            let after = party.secret.decrypt(&x).unwrap();
            before.iter().zip(after).map(|(a, b)| (a * a - b).powi(2)).sum::<f64>().sqrt()
        };
        [(); 7].map(|()| square())
    });
    assert!(
        wide.iter().zip(narrow).all(|(wide, narrow)| wide / narrow < 1.05),
        "{wide:?} {narrow:?}"
    );
}

#[test]
fn min_slots_widens_the_ring_and_keeps_all_its_slots() {
    let shape = |slots| Params::builder().min_slots(slots).build().map(|p| (p.log_n(), p.slots()));
    assert_eq!((shape(100).unwrap(), shape(5000).unwrap()), ((13, 4096), (14, 8192)));
}

#[test]
fn precision_follows_the_scale() {
    for scale_bits in [25, 30, 35, 40, 45, 50, 55, 60] {
        let party = Party::new(small(4).scale_bits(scale_bits), &KeyRequest::new());
        let values = reals(128, 3);
        let (fresh, mut want) = (party.encrypt(&values), values.clone());
        let mut x = fresh.clone();
        for _ in 0..4 {
            x = party.eval.mul(&x, &fresh).unwrap();
            want.iter_mut().zip(&values).for_each(|(a, b)| *a *= b);
        }
        // The last term is the rounding of `f64` itself.
        party.assert_close(&x, &want, (11.0 - f64::from(scale_bits)).exp2() + 1e-14);
    }
}

#[test]
fn presets_have_the_papers_shapes() {
    let shapes = [
        (16, 44, 1, 1306.0),
        (16, 29, 1, 840.0),
        (16, 38, 1, 1092.0),
        (15, 25, 1, 728.0),
        (16, 57, 1, 1624.0),
        (12, 1, 2, 106.0),
        (13, 3, 4, 214.0),
        (14, 7, 8, 430.0),
    ];
    for (&preset, (log_n, depth, special, log_pq)) in Preset::ALL.iter().zip(shapes) {
        let params = Params::preset(preset).unwrap();
        let shape = (params.log_n(), params.depth(), params.limbs(), params.special_limbs());
        assert_eq!(shape, (log_n, depth, depth + 1, special));
        assert!((log_pq - 3.0..=log_pq).contains(&params.log_pq()), "{params}");
        assert_eq!(params.security(), Security::Bits128);
    }
}

fn compute_with(preset: Preset) {
    let party =
        Party::on(&Params::preset(preset).unwrap(), Device::Cpu, &KeyRequest::new().rotations([1]));
    let values = reals(party.slots, 4);
    let y = party.eval.rotate(&party.eval.square(&party.encrypt(&values)).unwrap(), 1).unwrap();
    party.assert_close(&y, &rotated(&values.iter().map(|x| x * x).collect::<Vec<_>>(), 1), 0.02);
}

#[test]
fn small_presets_compute() {
    [Preset::SetA, Preset::SetB, Preset::SetC].into_iter().for_each(compute_with);
}

#[test]
#[ignore = "full"]
fn every_preset_computes() {
    Preset::ALL.iter().copied().for_each(compute_with);
}
