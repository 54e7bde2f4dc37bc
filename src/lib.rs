//! hypergate
