//! Whole-system tests, one behaviour to a file. They share one executable, to link only once.

mod any_damage;
mod audits;
mod backup;
mod bad_input;
mod bulk_import;
mod calibration;
mod churn;
mod closing;
mod compaction;
mod concurrency;
mod cut_records;
mod deletes;
mod estimates;
mod every_kind;
mod everyday_calls;
mod exact_search;
mod failing_disk;
mod features;
mod filters;
mod fsck;
mod hard_queries;
mod hosted;
mod hosted_crashes;
mod hot_path;
mod killed_writer;
mod limited_memory;
mod long_work;
mod lost_manifest;
mod maintenance;
mod matches_a_model;
mod memory_budget;
mod merged_stores;
mod named_indexes;
mod opening;
mod power_cuts;
mod recall;
mod removed_stores;
mod repair;
mod replacing;
mod specification;
mod tiny_stores;
mod upkeep_failures;
mod verification;

type Outcome = Result<(), Box<dyn std::error::Error>>;

const SCRIPTED_WRITER: &str = env!("CARGO_BIN_EXE_scripted-writer");
