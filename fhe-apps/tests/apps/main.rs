//! Each workload in miniature, through the `tensorfhe` command, on data made here.

mod command;
mod helr;
mod lstm;
mod resnet;
mod support;
mod tables;
