use fhe_apps::lstm::Sentence;

use crate::support::{Folder, Weights, assert_close, numbers};

const FEATURES: usize = 5;
const UNITS: usize = 6;
const SENTENCES: &str =
    "text\tlabel\nGood, GOOD food!\t1\n\nbad\t0\nIt isn’t good food, sadly\t0\n";
const TOKENS: [&[usize]; 3] = [&[1, 1, 3], &[2], &[0, 4, 1, 3]];
const LINE: &str = "lstm --weights model --vocab vocab --sentences sentences --tokens 4 --insecure";

fn weights() -> Weights {
    let mut weights = Weights::default();
    weights.add("embedding.weight", &[5, FEATURES], 0.0, 1.5);
    weights.add("lstm.weight_ih_l0", &[4 * UNITS, FEATURES], 0.0, 0.7);
    weights.add("lstm.weight_hh_l0", &[4 * UNITS, UNITS], 0.0, 0.7);
    weights.add("lstm.bias_ih_l0", &[4 * UNITS], 0.3, 0.5);
    weights.add("lstm.bias_hh_l0", &[4 * UNITS], 0.0, 0.5);
    weights.add("fc.weight", &[1, UNITS], 0.0, 2.0);
    weights.add("fc.bias", &[1], 0.0, 1.0);
    weights
}

/// PyTorch's definition.
fn definition(tokens: &[usize]) -> f64 {
    let (weights, sigmoid) = (weights(), |x: f64| 1.0 / (1.0 + (-x).exp()));
    let linear = |weight: &str, bias: &str, row: usize, x: &[f64]| {
        let products = weights.get(weight)[row * x.len()..].iter().zip(x).map(|(w, x)| w * x);
        weights.get(bias)[row] + products.sum::<f64>()
    };
    let (mut h, mut c) = ([0.0; UNITS], [0.0; UNITS]);
    for token in tokens {
        let (x, before) = (&weights.get("embedding.weight")[token * FEATURES..][..FEATURES], h);
        for unit in 0..UNITS {
            let [i, f, g, o] = [0, 1, 2, 3].map(|gate| {
                linear("lstm.weight_ih_l0", "lstm.bias_ih_l0", gate * UNITS + unit, x)
                    + linear("lstm.weight_hh_l0", "lstm.bias_hh_l0", gate * UNITS + unit, &before)
            });
            c[unit] = sigmoid(f) * c[unit] + sigmoid(i) * g.tanh();
            h[unit] = sigmoid(o) * c[unit].tanh();
        }
    }
    linear("fc.weight", "fc.bias", 0, &h)
}

fn client() -> Folder {
    let client = Folder::new();
    client.write("model", weights().file());
    client.write("vocab", "<unk>\r\ngood\r\nbad\r\nfood\r\nisn't\r\n");
    client.write("sentences", SENTENCES);
    client
}

#[test]
fn sentences_of_unequal_length_follow_the_definition() {
    let (client, want) = (client(), TOKENS.map(definition));
    client.write("logits.csv", want.map(|logit| format!("{logit}\n")).concat());
    let line = format!("{LINE} --reference logits.csv");
    let runs = [
        client.json(&format!("{line} --clear")),
        client.json(&line),
        client.four_steps(&line, &["model"]),
    ];
    for json in runs {
        assert_close(&numbers(&json["logits"]), &want, 0.003);
        assert_close(
            &numbers(&json["plain_max_error"]),
            &numbers(&json["reference_max_error"]),
            1e-5,
        );
        assert!(json["bootstraps"] == 4 && json["reference_same_class"] == 3);
    }
}

#[test]
fn sentences_need_no_labels_and_bad_lines_are_named() {
    let plain = Sentence::parse_all(b"good food\n\nbad\n").unwrap();
    assert!(plain.len() == 2 && plain[1].text == "bad" && plain[1].label.is_none());

    let client = client();
    client.refuses(&format!("{LINE} --bound 1"), &["sentence 1", "bound of at least"]);
    let cases = [
        ("good\t1\nbad\n", "line 2: it has no label"),
        ("good\t1\nbad\t2\n", "line 2: the label \"2\""),
        ("good\tn/a\nbad\t0\n", "line 1: the label \"n/a\""),
        ("good,1\nbad,0\n", "must follow a tab"),
        ("good\n\n!!!\n", "line 3: it has no word"),
        ("\n", "no sentences"),
    ];
    for (text, message) in cases {
        client.write("sentences", text);
        client.refuses(LINE, &["sentences: ", message]);
    }
    client.write("vocab", "<unk>\ngood\n");
    client.refuses(LINE, &["vocab: ", "2 lines", "5 rows"]);
    let mut deeper = weights();
    deeper.add("lstm.weight_ih_l1", &[1], 0.0, 1.0);
    client.write("model", deeper.file());
    client.refuses(LINE, &["lstm.weight_ih_l1", "second layer"]);
}
