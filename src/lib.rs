//! hypergate

pub mod simulator;
