use std::path::{Path, PathBuf};

/// The result of decoding.
pub type Result<T, E = FormatError> = std::result::Result<T, E>;

/// Why stored bytes cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
pub enum FormatError {
    /// The bytes break a rule of the format.
    #[error("{} is damaged at byte {offset}: {problem}", file.display())]
    Corrupt {
        /// The damaged file.
        file: PathBuf,
        /// Where the damaged unit (page, record or field) starts.
        offset: u64,
        /// What was expected there.
        problem: String,
    },
    /// The bytes are sound, but a later release wrote them.
    #[error("{} needs format version {found}; this program knows {supported}", file.display())]
    Unsupported {
        /// The file that is too new.
        file: PathBuf,
        /// The version it asks for.
        found: u32,
        /// The newest version this program knows.
        supported: u32,
        /// The features that it names and this program does not know.
        features: Vec<String>,
    },
}

impl FormatError {
    /// Reports damage at `offset` in `file`.
    #[cold]
    pub fn corrupt(file: &Path, offset: u64, problem: impl Into<String>) -> Self {
        Self::Corrupt { file: file.to_owned(), offset, problem: problem.into() }
    }
}
