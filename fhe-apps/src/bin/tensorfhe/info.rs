//! `tensorfhe info`.

use anyhow::Result;
use fhe_ckks::{Context, Device, Params, cuda_device_count};
use serde_json::json;

use crate::args::Options;
use crate::jobs::Job;
use crate::session::{describe_plan, plan};
use crate::stored::Stored;
use crate::summary::{Summary, size};

fn devices() -> Result<Summary> {
    let (params, mut summary) = (Params::builder().depth(1).build()?, Summary::default());
    // With no GPU listed, trying the first gives the reason.
    let all = [Device::Cpu].into_iter().chain((0..cuda_device_count().max(1)).map(Device::Cuda));
    let describe = |device: Device| {
        let opened = Context::on(&params, device);
        let about = opened.as_ref().map_or_else(ToString::to_string, Context::device_name);
        summary.line(&device.to_string(), &about);
        json!({ "device": device.to_string(), "usable": opened.is_ok(), "about": about })
    };
    let list: Vec<_> = all.map(describe).collect();
    summary.field("devices", list);
    Ok(summary)
}

pub fn overview() -> Result<Summary> {
    let mut summary = devices()?;
    summary.block("For what a workload will cost, put `info` before it: tensorfhe info helr");
    Ok(summary)
}

pub fn cost<J: Job>(job: &J, options: &Options) -> Result<Summary> {
    let (mut summary, shape) = (devices()?, job.shape(options.insecure, true)?);
    let plan = plan::<J>(&job.program(&shape)?, options.insecure)?;
    let requests = job.count().map_or(1, |count| count.div_ceil(J::group(&shape)));
    let mut params = Vec::new();
    Stored::write(&plan, &mut params)?;
    let key_file = params.len() as u64 + plan.key_request().file_bytes(plan.params())?;
    summary.field("workload", J::NAME);
    summary.field("shape", serde_json::to_value(&shape)?);
    describe_plan(&mut summary, &plan, requests);
    summary.field("key_file_bytes", key_file);
    summary.field("memory_bytes", plan.peak_bytes());
    summary.block(format_args!("{} {}", J::NAME, serde_json::to_string(&shape)?));
    summary.line("Requests", format_args!("{requests}, each as below"));
    summary.line("Key file", size(key_file));
    summary.block(plan);
    Ok(summary)
}
