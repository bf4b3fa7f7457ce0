//! `cargo xtask chart`: our speed against the peers', drawn from the benchmark's JSON.
//!
//! Each kind of work gets a panel of bars. They start at 1×, on a logarithmic axis that all the
//! panels share, so a bar that hangs down is a loss.

use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const PEERS: [(&str, &str); 5] = [
    ("SEAL", "#0072b2"),
    ("OpenFHE", "#e69f00"),
    ("Lattigo", "#009e73"),
    ("Poulpy", "#cc79a7"),
    ("tfhe-ntt", "#56b4e9"),
];

/// The work, whether it is batched, and the title.
const PANELS: [(&str, bool, &str); 12] = [
    ("hmult", true, "HMULT with rescale"),
    ("hrotate", true, "HROTATE"),
    ("bootstrap", false, "Bootstrap"),
    ("hmult", false, "HMULT with rescale"),
    ("hrotate", false, "HROTATE"),
    ("cmult", false, "CMULT with rescale"),
    ("rescale", false, "RESCALE"),
    ("encrypt", false, "Encode and encrypt"),
    ("decrypt", false, "Decrypt and decode"),
    ("encode", false, "Encode"),
    ("ntt", false, "NTT"),
    ("intt", false, "Inverse NTT"),
];

const COLUMNS: usize = 3;
const MARGIN: f64 = 20.0;
const HEADER: f64 = 100.0;
const PANEL_WIDTH: f64 = 350.0;
const PANEL_HEIGHT: f64 = 200.0;
const PLOT_HEIGHT: f64 = 130.0;
const BAR_WIDTH: f64 = 17.0;

#[derive(Deserialize)]
struct Report {
    processor: String,
    instruction_set: String,
    date: String,
    sections: Vec<Section>,
}

#[derive(Deserialize)]
struct Section {
    comparisons: Vec<Comparison>,
}

#[derive(Deserialize)]
struct Comparison {
    work: String,
    log_n: u32,
    batch: usize,
    quantity: String,
    against: Option<String>,
    value: f64,
}

struct Bar {
    log_n: u32,
    /// An index into [`PEERS`].
    peer: usize,
    speed: f64,
}

struct Panel {
    title: String,
    bars: Vec<Bar>,
}

/// Reads `json` and writes `svg`.
pub fn run(json: &Path, svg: &Path) -> Result<()> {
    let bytes = fs::read(json).with_context(|| format!("cannot read {}", json.display()))?;
    let drawing = chart(&bytes).with_context(|| format!("cannot draw {}", json.display()))?;
    fs::write(svg, drawing).with_context(|| format!("cannot write {}", svg.display()))
}

fn chart(json: &[u8]) -> Result<String> {
    // Windows tools put a byte-order mark first.
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    let report: Report =
        serde_json::from_slice(json).context("it is not from `cargo xtask bench --json`")?;
    let panels = panels(&report)?;
    ensure!(!panels.is_empty(), "it has no peers: run `cargo xtask bench --peers --json`");
    let mut svg = String::new();
    draw(&mut svg, &report, &panels)?;
    Ok(svg)
}

fn panels(report: &Report) -> Result<Vec<Panel>> {
    let mut panels = Vec::new();
    for (work, batched, title) in PANELS {
        let mut panel = Panel { title: title.into(), bars: Vec::new() };
        for c in report.sections.iter().flat_map(|section| &section.comparisons) {
            if c.work == work
                && (c.batch > 1) == batched
                && c.quantity == "speed"
                && let Some(peer) = PEERS.iter().position(|p| Some(p.0) == c.against.as_deref())
            {
                ensure!((1e-6..1e6).contains(&c.value), "{work} has a speed of {}×", c.value);
                panel.bars.push(Bar { log_n: c.log_n, peer, speed: c.value });
                if batched {
                    panel.title = format!("{title}, batch of {}", c.batch);
                }
            }
        }
        if !panel.bars.is_empty() {
            panel.bars.sort_by_key(|bar| bar.peer);
            panels.push(panel);
        }
    }
    Ok(panels)
}

fn draw(svg: &mut String, report: &Report, panels: &[Panel]) -> fmt::Result {
    let width = 2.0 * MARGIN + COLUMNS as f64 * PANEL_WIDTH;
    let height = HEADER + panels.len().div_ceil(COLUMNS) as f64 * PANEL_HEIGHT;
    let date = report.date.split(['T', ' ']).next().unwrap_or_default();
    let machine = escape(&format!("{}, {}, {date}", report.processor, report.instruction_set));
    writeln!(
        svg,
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="11" fill="#24292f">
<title>TensorFHE's speed against other libraries</title>
<rect width="{width}" height="{height}" fill="#fff"/>
<text x="{MARGIN}" y="32" font-size="18" font-weight="bold">How many times faster TensorFHE is</text>
<text x="{MARGIN}" y="52" font-size="12" fill="#57606a">One thread, by ring size. Below 1× the other library is faster. {machine}</text>"##
    )?;

    let bars = || panels.iter().flat_map(|panel| &panel.bars);
    for (i, peer) in bars().map(|bar| bar.peer).collect::<BTreeSet<_>>().into_iter().enumerate() {
        let ((name, colour), x) = (PEERS[peer], MARGIN + 95.0 * i as f64);
        writeln!(svg, r#"<rect x="{x}" y="66" width="12" height="12" fill="{colour}"/>"#)?;
        writeln!(svg, r#"<text x="{}" y="76" font-size="12">{name}</text>"#, x + 17.0)?;
    }

    let lowest = bars().map(|bar| bar.speed.log2().floor() as i32).fold(0, i32::min);
    let highest = bars().map(|bar| bar.speed.log2().ceil() as i32).fold(1, i32::max);
    for (i, panel) in panels.iter().enumerate() {
        let x = MARGIN + (i % COLUMNS) as f64 * PANEL_WIDTH;
        let y = HEADER + (i / COLUMNS) as f64 * PANEL_HEIGHT;
        writeln!(svg, r#"<g transform="translate({x} {y})" text-anchor="middle">"#)?;
        draw_panel(svg, panel, lowest, highest)?;
        writeln!(svg, "</g>")?;
    }
    writeln!(svg, "</svg>")
}

/// The axis runs from 2^`lowest` to 2^`highest`.
fn draw_panel(svg: &mut String, panel: &Panel, lowest: i32, highest: i32) -> fmt::Result {
    let (left, right, top) = (34.0, PANEL_WIDTH - 12.0, 32.0);
    let y_of = |speed: f64| {
        top + PLOT_HEIGHT * (f64::from(highest) - speed.log2()) / f64::from(highest - lowest)
    };
    let style = r#"text-anchor="start" font-size="13" font-weight="bold""#;
    writeln!(svg, r#"<text y="14" {style}>{}</text>"#, panel.title)?;

    let step = (highest - lowest) / 8 + 1;
    for power in (lowest..=highest).filter(|power| power % step == 0) {
        let (y, colour) = (y_of(2f64.powi(power)), if power == 0 { "#57606a" } else { "#e5e8eb" });
        let label = format!("{}{}", if power < 0 { "1/" } else { "" }, 1u32 << power.abs());
        writeln!(svg, r#"<path d="M{left} {y:.1}H{right}" stroke="{colour}"/>"#)?;
        let (x, y, style) = (left - 4.0, y + 3.5, r##"text-anchor="end" fill="#57606a""##);
        writeln!(svg, r#"<text x="{x}" y="{y:.1}" font-size="10" {style}>{label}×</text>"#)?;
    }

    let rings: BTreeSet<u32> = panel.bars.iter().map(|bar| bar.log_n).collect();
    for (i, &log_n) in rings.iter().enumerate() {
        let centre = left + (right - left) * (i as f64 + 0.5) / rings.len() as f64;
        let (y, power) =
            (top + PLOT_HEIGHT + 22.0, format!(r#"<tspan dy="-4" font-size="8">{log_n}</tspan>"#));
        writeln!(svg, r#"<text x="{centre:.1}" y="{y}">2{power}</text>"#)?;

        let bars: Vec<&Bar> = panel.bars.iter().filter(|bar| bar.log_n == log_n).collect();
        for (j, &&Bar { peer, speed, .. }) in bars.iter().enumerate() {
            let x = centre + BAR_WIDTH * (j as f64 - (bars.len() - 1) as f64 / 2.0);
            let (base, end, colour) = (y_of(1.0), y_of(speed), PEERS[peer].1);
            let stroke = format!(r#"stroke="{colour}" stroke-width="{}""#, BAR_WIDTH - 2.0);
            writeln!(svg, r#"<path d="M{x:.1} {base:.1}V{end:.1}" {stroke}/>"#)?;
            let y = if speed >= 1.0 { end - 3.0 } else { end + 9.0 };
            let decimals = usize::from(speed < 9.95) + usize::from(bars.len() == 1);
            writeln!(
                svg,
                r#"<text x="{x:.1}" y="{y:.1}" font-size="9">{speed:.decimals$}</text>"#
            )?;
        }
    }
    Ok(())
}

fn escape(text: &str) -> String {
    text.replace(char::is_control, " ")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chart_of(comparisons: &[(&str, f64)]) -> Result<String> {
        let comparisons = comparisons.iter().map(|(against, value)| {
            serde_json::json!({
                "work": "hmult", "log_n": 13, "batch": 8,
                "quantity": "speed", "against": against, "value": value,
            })
        });
        let report = serde_json::json!({
            "processor": "A & <B>", "instruction_set": "AVX2", "date": "2026-01-02T03:04:05Z",
            "sections": [{ "comparisons": comparisons.collect::<Vec<_>>() }],
        });
        chart(report.to_string().as_bytes())
    }

    #[test]
    fn wins_rise_and_losses_hang() {
        let svg = chart_of(&[("SEAL", 2.0), ("Poulpy", 0.5), ("TensorFHE", 7.0)]).unwrap();
        // The axis runs from 2× at y = 32 to 1/2× at y = 162.
        assert!(svg.contains(r##"97.0V32.0" stroke="#0072b2""##), "{svg}");
        assert!(svg.contains(r##"97.0V162.0" stroke="#cc79a7""##), "{svg}");
        assert!(svg.contains("batch of 8") && svg.contains("A &amp; &lt;B&gt;, AVX2, 2026-01-02<"));
        assert!(!svg.contains(">7.0<") && !svg.contains("Lattigo"));
    }

    #[test]
    fn what_cannot_be_drawn_is_explained() {
        assert!(chart_of(&[]).unwrap_err().to_string().contains("--peers"));
        assert!(chart_of(&[("SEAL", 0.0)]).unwrap_err().to_string().contains("0×"));
        assert!(chart(b"[1, 2]").unwrap_err().to_string().contains("--json"));
    }
}
