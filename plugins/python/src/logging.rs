//! Handing the engine's `tracing` events to Python's `logging`.
//!
//! The engine's threads must never wait for the GIL: a store is also closed, and they are awaited, by
//! a thread that holds it. So they only queue their events. The next call that returns from the engine
//! delivers those, and for a warning a short-lived thread does if no call has.

use std::fmt::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;
use std::{mem, process, thread};

use pyo3::prelude::*;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

/// Beyond so many undelivered events, only warnings are kept, up to twice as many.
const MOST_QUEUED: usize = 1000;
/// The time that a call has to deliver its own warnings.
const GRACE: Duration = Duration::from_millis(100);

struct Entry {
    /// A child made by `fork` must not repeat its parent's.
    process: u32,
    level: u8,
    message: String,
}

static QUEUE: Mutex<Vec<Entry>> = Mutex::new(Vec::new());
static HAS_ENTRIES: AtomicBool = AtomicBool::new(false);
/// The process in which a thread is on its way to deliver, or 0.
static COURIER: AtomicU32 = AtomicU32::new(0);
static IS_OFF: AtomicBool = AtomicBool::new(false);

pub fn install(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // It fails only if the module is initialised a second time.
    let _ = tracing::subscriber::set_global_default(Queueing);
    let register = module.py().import("atexit")?.getattr("register")?;
    register.call1((wrap_pyfunction!(finish, module)?,)).map(drop)
}

/// Drops all later events.
pub fn turn_off() {
    IS_OFF.store(true, SeqCst);
}

/// Logs the events that are queued. That runs Python code, so a signal's handler can raise here.
pub fn deliver(py: Python<'_>) -> PyResult<()> {
    if !HAS_ENTRIES.load(SeqCst) {
        return Ok(());
    }
    HAS_ENTRIES.store(false, SeqCst);
    let (entries, mut outcome) = (with_queue(mem::take).unwrap_or_default(), Ok(()));
    for Entry { level, message, .. } in entries.into_iter().filter(|it| it.process == process::id())
    {
        let logger = py.import("logging").and_then(|it| it.call_method1("getLogger", ("kithdb",)));
        let logged = logger.and_then(|logger| logger.call_method1("log", (level, "%s", message)));
        outcome = outcome.and(logged.map(drop));
    }
    outcome
}

/// No thread of ours may ask for the GIL once the interpreter shuts down.
#[pyfunction]
fn finish(py: Python<'_>) -> PyResult<()> {
    turn_off();
    py.detach(|| {
        while COURIER.load(SeqCst) == process::id() {
            thread::sleep(Duration::from_millis(1));
        }
    });
    deliver(py)
}

/// Gives up after a while, as a fork can leave the queue locked for ever.
fn with_queue<T>(act: impl FnOnce(&mut Vec<Entry>) -> T) -> Option<T> {
    let locked = (0..1000).find_map(|_| QUEUE.try_lock().inspect_err(|_| thread::yield_now()).ok());
    locked.map(|mut queue| act(&mut queue))
}

fn send_courier() {
    let courier = || {
        thread::sleep(GRACE);
        if !IS_OFF.load(SeqCst) {
            Python::try_attach(|py| deliver(py).map_err(|error| error.write_unraisable(py, None)));
        }
        COURIER.store(0, SeqCst);
        // A warning that came just now has sent nobody.
        if HAS_ENTRIES.load(SeqCst) && !IS_OFF.load(SeqCst) {
            send_courier();
        }
    };
    if COURIER.swap(process::id(), SeqCst) != process::id()
        && thread::Builder::new().spawn(courier).is_err()
    {
        COURIER.store(0, SeqCst);
    }
}

struct Queueing;

impl Subscriber for Queueing {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("kithdb")
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::DEBUG)
    }

    fn event(&self, event: &Event<'_>) {
        if IS_OFF.load(SeqCst) {
            return;
        }
        let (mut text, level) = (Text::default(), *event.metadata().level());
        event.record(&mut text);
        let is_warning = level <= Level::WARN;
        let level = match level {
            Level::ERROR => 40,
            Level::WARN => 30,
            Level::INFO => 20,
            _ => 10,
        };
        let entry = Entry { process: process::id(), level, message: text.finish() };
        let most = if is_warning { 2 * MOST_QUEUED } else { MOST_QUEUED };
        with_queue(|queue| queue.extend((queue.len() < most).then_some(entry)));
        HAS_ENTRIES.store(true, SeqCst);
        if is_warning {
            send_courier();
        }
    }

    // The engine has no spans.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}

/// An event as `message (name=value, ...)`.
#[derive(Default)]
struct Text {
    message: String,
    fields: Vec<String>,
}

impl Text {
    fn finish(self) -> String {
        match self.fields.is_empty() {
            true => self.message,
            false => format!("{} ({})", self.message, self.fields.join(", ")),
        }
    }
}

impl Visit for Text {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => _ = write!(self.message, "{value:?}"),
            name => self.fields.push(format!("{name}={value:?}")),
        }
    }
}
