//! `kithdb._kithdb`, the native half of the Python package.
//!
//! It holds what must be fast or must run without the GIL. The classes that users see, and the
//! reshaping of their arguments, are in `../kithdb`.

mod advice;
mod argument;
mod census;
mod changes;
mod command;
mod detach;
mod error;
mod field;
mod fields;
mod files;
mod filter;
mod frame;
mod fsck;
mod handle;
mod hits;
mod info;
mod instruments;
mod key;
mod logging;
mod merge;
mod neighbours;
mod opening;
mod operand;
mod reader;
mod records;
mod rows;
mod scrutiny;
mod search;
mod settings;
mod slot;
mod text;
mod vectors;

use pyo3::prelude::*;

// `Slot` relies on the GIL to keep `fork` from happening while its lock is held.
#[pymodule(gil_used = true)]
fn _kithdb(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<changes::Changes>()?;
    module.add_class::<field::Field>()?;
    module.add_class::<filter::Filter>()?;
    module.add_class::<handle::Handle>()?;
    module.add_class::<hits::Hits>()?;
    module.add_class::<neighbours::Neighbours>()?;
    module.add_class::<reader::Reader>()?;
    module.add_class::<records::Cursor>()?;
    module.add_class::<scrutiny::Truth>()?;
    module.add_class::<search::Request>()?;
    module.add_class::<text::Words>()?;
    module.add_function(wrap_pyfunction!(command::run_command, module)?)?;
    module.add_function(wrap_pyfunction!(field::field, module)?)?;
    module.add_function(wrap_pyfunction!(frame::json_rows, module)?)?;
    module.add_function(wrap_pyfunction!(fsck::fsck, module)?)?;
    module.add_function(wrap_pyfunction!(info::index_kinds, module)?)?;
    module.add_function(wrap_pyfunction!(instruments::provoke_panic, module)?)?;
    module.add_function(wrap_pyfunction!(instruments::time_searches, module)?)?;
    module.add_function(wrap_pyfunction!(merge::merge, module)?)?;
    module.add_function(wrap_pyfunction!(opening::destroy, module)?)?;
    logging::install(module)?;
    module.add("LIMITS", info::limit_fields(module.py())?)?;
    module.add("key", field::Field::key())
}
