//! The plug-in on a real RocksDB. The engine's own tests try its protocol under power cuts.

mod command;
mod commits;
mod database_options;
mod golden;
mod kills;
mod restores;
mod shop;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;
