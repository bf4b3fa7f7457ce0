//! Programs, plans, runs and the scheduler, through the public calls.

mod clear;
