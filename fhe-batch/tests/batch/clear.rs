//! Recording, and the cleartext run.

use fhe_batch::{Error, Program, Value};
use fhe_ckks::{Complex64, Matrix, Polynomial};

const X: [f64; 4] = [1.0, 2.0, -3.0, 0.5];

fn run(body: impl Fn(Value<'_>) -> Value<'_>) -> Result<Vec<f64>, Error> {
    let program = Program::new(4);
    program.output(body(program.input("x", -4.0..=4.0)));
    Ok(program.run_clear(&[X])?.remove(0))
}

#[test]
fn operators_mean_what_they_say() {
    assert_eq!(run(|x| 1.0 - x * x / 2.0 + -x).unwrap(), X.map(|x| 1.0 - x * x / 2.0 - x));
    assert_eq!(run(|x| x * [2.0, 3.0] - vec![1.0]).unwrap(), [1.0, 6.0, 0.0, 0.0]);
    assert_eq!(run(|x| x.rotate(-1)).unwrap(), [0.5, 1.0, 2.0, -3.0]);
    assert_eq!(run(|x| x.rotate(isize::MIN).rotate(5)).unwrap(), [2.0, -3.0, 0.5, 1.0]);
    assert_eq!(run(|x| x.sum_slots()).unwrap(), [0.5; 4]);
    assert_eq!(run(|x| x.sum_window(3)).unwrap(), [0.0, -0.5, -1.5, 3.5]);
    assert_eq!(run(|x| x.sum_strided(2, -2)).unwrap(), [-2.0, 2.5, -2.0, 2.5]);
    let matrix = Matrix::from_rows(4, &[[0.0, 1.0, 1.0]]).unwrap();
    assert_eq!(run(|x| x.mul_matrix(&matrix).bootstrap()).unwrap(), [-1.0, 0.0, 0.0, 0.0]);
    let cubic = Polynomial::power(&[1.0, 0.0, 0.0, 2.0]).unwrap();
    assert_eq!(run(|x| x.polynomial(&cubic)).unwrap(), X.map(|x| 1.0 + 2.0 * x * x * x));
}

#[test]
fn complex_values_conjugate() {
    let program = Program::with_min_slots(1);
    let z = program.input_complex("z", 5.0);
    program.output(z * z.conjugate() + Complex64::I);
    let outputs = program.run_clear_complex(&[[Complex64::new(3.0, 4.0)]]).unwrap();
    assert_eq!(outputs, [[Complex64::new(25.0, 1.0)]]);
}

#[test]
fn a_value_that_leaves_its_limits_is_named() {
    let cosine = Polynomial::interpolate(f64::cos, -4.0..=4.0, 7).unwrap();
    let error = run(|x| (x * x).named("square").polynomial(&cosine)).unwrap_err();
    assert!(matches!(error, Error::OutOfRange { slot: 2, value: 9.0, high: 4.0, .. }), "{error}");
    let text = error.to_string();
    assert!(
        text.contains("`square`") && text.contains(file!()) && text.contains("domain"),
        "{text}"
    );

    let error = run(|x| (x + 1.0).within(-2.0..=2.0).bootstrap()).unwrap_err();
    assert!(matches!(error, Error::OutOfRange { slot: 1, value: 3.0, .. }), "{error}");
}

#[test]
fn mistakes_in_recording_are_errors_with_their_line() {
    let wrong_size = Matrix::from_rows(8, &[[1.0]]).unwrap();
    let errors = [
        run(|x| x * f64::NAN),
        run(|x| x / 0.0),
        run(|x| x + [0.0; 5]),
        run(|x| x * [1.0, f64::INFINITY]),
        run(|x| x.sum_window(0)),
        run(|x| x.mul_matrix(&wrong_size)),
        run(|x| x.within(5.0..=6.0)),
        run(|x| (x * x).within(0.0..=f64::NAN)),
        run(|x| x + Program::new(4).input("y", 0.0..=1.0)),
        Program::new(3).run_clear(&[X]).map(|_| Vec::new()),
    ];
    for error in errors.map(Result::unwrap_err) {
        assert!(error.to_string().contains(file!()), "{error}");
    }
}

#[test]
fn inputs_are_held_to_their_declaration() {
    let program = Program::new(4);
    let x = program.input("x", 1.0..=2.0);
    assert!(matches!(program.run_clear(&[X]), Err(Error::NoOutput)));
    program.output(x);
    let error = |inputs: &[&[f64]]| program.run_clear(inputs).unwrap_err();
    assert!(matches!(error(&[]), Error::InputCount { expected: 1, found: 0 }));
    assert!(matches!(error(&[&X]), Error::OutOfRange { slot: 2, .. }));
    assert!(matches!(error(&[&[1.0]]), Error::OutOfRange { slot: 1, value: 0.0, .. }));
    assert!(matches!(error(&[&[1.0; 5]]), Error::BadNode { .. }));
    assert!(matches!(error(&[&[f64::NAN]]), Error::BadNode { .. }));
    assert!(matches!(program.run_clear_complex(&[[Complex64::I]]), Err(Error::NotReal { .. })));
}
