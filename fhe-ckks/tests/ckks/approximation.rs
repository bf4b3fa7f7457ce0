use fhe_ckks::{Approximation, Error, KeyRequest, Polynomial};

use crate::support::{Party, reals, small};

type Function = fn(f64) -> f64;

fn smooth() -> Vec<(Approximation, Function, f64)> {
    let sigmoid: Function = |x| 1.0 / (1.0 + (-x).exp());
    let cases: [(_, Function, _); 9] = [
        (Approximation::sigmoid(-8.0..=8.0, 1e-4), sigmoid, 1e-4),
        (Approximation::sigmoid(-8.0..=8.0, 0.05), sigmoid, 0.05),
        (Approximation::tanh(-4.0..=4.0, 1e-4), f64::tanh, 1e-4),
        (Approximation::exp(-8.0..=0.0, 1e-6), f64::exp, 1e-6),
        (Approximation::exp(-0.3..=1.4, 1e-8), f64::exp, 1e-8),
        (Approximation::inverse(1.0..=100.0, 1e-4), f64::recip, 1e-4),
        (Approximation::inverse(-3.0..=-1.0, 1e-3), f64::recip, 1e-3),
        (Approximation::inverse_sqrt(1.0..=100.0, 1e-4), |x| x.powf(-0.5), 1e-4),
        (Approximation::of(f64::abs, -1.0..=1.0, 0.01), f64::abs, 0.01),
    ];
    cases.into_iter().map(|(f, exact, wanted)| (f.unwrap(), exact, wanted)).collect()
}

/// Even steps over the domain, with both ends.
fn grid(f: &Approximation, count: usize) -> Vec<f64> {
    let (low, high) = f.domain().into_inner();
    (0..count).map(|i| low + (high - low) * i as f64 / (count - 1) as f64).collect()
}

/// Steps that are fine at every scale from `least` to `most`, of both signs.
fn scales(least: f64, most: f64) -> impl Iterator<Item = f64> {
    let point = move |i: i32| least * (most / least).powf(f64::from(i) / 20_000.0);
    (0..=20_000).map(point).flat_map(|x| [x, -x])
}

fn worst(f: &Approximation, exact: Function, points: impl IntoIterator<Item = f64>) -> f64 {
    let errors = points.into_iter().map(|x| (f.evaluate(x) - exact(x)).abs());
    errors.max_by(f64::total_cmp).unwrap()
}

#[test]
fn smooth_functions_keep_their_stated_error_in_the_clear_and_encrypted() {
    for (f, exact, wanted) in smooth() {
        let seen = worst(&f, exact, grid(&f, 10_001));
        assert!(f.error() <= wanted && (seen / f.error() - 1.0).abs() < 0.01, "{f:?}: {seen}");

        let (party, x) = (Party::new(small(f.depth()), &KeyRequest::new()), grid(&f, 128));
        let y = party.eval.approximate(&party.encrypt(&x), &f).unwrap();
        assert_eq!(y.level(), 0);
        party.assert_close(&y, &x.iter().map(|&x| f.evaluate(x)).collect::<Vec<_>>(), 2e-6);
    }
}

#[test]
fn fits_are_minimax_and_of_the_least_degree() {
    // The best error for x^6 at degree 4 or 5 is 2^−5, by Chebyshev's theorem.
    let f = Approximation::of(|x| x.powi(6), -1.0..=1.0, 0.0313).unwrap();
    assert_eq!(f.stages()[0].degree(), 4);
    assert!((f.error() - 1.0 / 32.0).abs() < 1e-5);
    // Bernstein's constant: n times the best error for |x| tends to 0.2802.
    let f = Approximation::of(f64::abs, -1.0..=1.0, 0.2802 / 40.0).unwrap();
    assert_eq!(f.stages()[0].degree(), 40);
}

#[test]
fn a_mapping_level_is_saved_where_noise_allows() {
    let cases = [Approximation::sigmoid(-8.0..=8.0, 0.05), Approximation::exp(-0.3..=1.4, 1e-8)];
    for f in cases.map(Result::unwrap) {
        let degree = f.stages()[0].degree();
        let plain = Polynomial::interpolate(f64::exp, f.domain(), degree).unwrap();
        assert_eq!(f.depth(), plain.depth() - 1, "{f:?}");
    }
}

#[test]
fn signs_hold_outside_their_gap_and_stay_bounded_inside() {
    for (bound, gap, error) in [(1.0, 0.01, 1e-4), (0.7, 0.5, 1e-12), (50.0, 1e-3, 0.01)] {
        let f = Approximation::sign(-bound..=bound, gap, error).unwrap();
        // A little beyond the ends too, where noise can put an input.
        assert!(worst(&f, f64::signum, scales(gap, bound * 1.001)) <= f.error(), "{f:?}");
        assert!(f.error() <= error);
        let sizes = 0.0..=1.0 + f.error();
        assert!(scales(gap * 1e-3, gap).all(|x| sizes.contains(&(f.evaluate(x) * x.signum()))));
    }
}

#[test]
fn relus_hold_on_their_whole_domain() {
    for (bound, error) in [(1.0, 0.5), (1.0, 0.02), (1.0, 1e-3), (30.0, 0.01), (1.0, 1e-6)] {
        let f = Approximation::relu(-bound..=bound, error).unwrap();
        let seen = worst(&f, |x| x.max(0.0), scales(error / 100.0, bound));
        assert!(seen <= f.error() && f.error() <= error && seen > 0.9 * f.error(), "{f:?}: {seen}");
    }
    // Lee, Lee, No and Kim's degrees (15, 15, 27) take 14 levels for 13 bits.
    assert!(Approximation::relu(-1.0..=1.0, 2f64.powi(-13)).unwrap().depth() <= 14);
}

#[test]
fn sign_relu_and_max_run_encrypted_up_to_the_domains_ends() {
    let sign = Approximation::sign(-1.0..=1.0, 0.005, 1e-4).unwrap();
    let relu = Approximation::relu(-10.0..=10.0, 0.01).unwrap();
    let party = Party::new(small(sign.depth().max(relu.depth())), &KeyRequest::new());
    for (f, exact) in [(&sign, f64::signum as Function), (&relu, |x| x.max(0.0))] {
        let (x, fresh) = (grid(f, 128), party.encrypt(&[0.0]).level());
        let y = party.eval.approximate(&party.encrypt(&x), f).unwrap();
        assert_eq!(fresh - y.level(), f.depth());
        party.assert_close(&y, &x.into_iter().map(exact).collect::<Vec<_>>(), f.error() + 1e-6);
    }
    let [a, b] = [1, 2].map(|seed| reals(128, seed).iter().map(|x| 5.0 * x).collect::<Vec<_>>());
    let larger = party.eval.max(&party.encrypt(&a), &party.encrypt(&b), &relu).unwrap();
    let want: Vec<f64> = a.iter().zip(&b).map(|(a, b)| a.max(*b)).collect();
    party.assert_close(&larger, &want, relu.error() + 1e-6);
}

#[test]
fn impossible_requests_are_errors() {
    let bad = [
        Approximation::of(f64::signum, -1.0..=1.0, 0.01),
        Approximation::of(f64::ln, 0.0..=1.0, 0.01),
        Approximation::sigmoid(1.0..=-1.0, 0.01),
        Approximation::tanh(-1.0..=1.0, 0.0),
        Approximation::exp(0.0..=1000.0, 1.0),
        Approximation::inverse(-1.0..=2.0, 0.01),
        Approximation::inverse_sqrt(0.0..=1.0, 0.01),
        Approximation::sign(-1.0..=1.0, 0.0, 0.01),
        Approximation::sign(-1.0..=1.0, 1.0, 0.01),
        Approximation::sign(-1.0..=1.0, 0.1, f64::NAN),
        Approximation::relu(-1.0..=1.0, 1e-15),
    ];
    for result in bad {
        assert!(matches!(result, Err(Error::InvalidOption { .. })), "{result:?}");
    }
    let (party, tanh) = (Party::new(small(2), &KeyRequest::new()), &smooth()[2].0);
    let x = party.encrypt(&[0.5]);
    assert!(matches!(
        party.eval.approximate(&x, tanh),
        Err(Error::OutOfLevels { available: 2, .. })
    ));
    assert!(party.eval.max(&x, &x, tanh).unwrap_err().to_string().contains("relu"));
}
