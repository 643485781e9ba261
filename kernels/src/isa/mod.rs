//! The instruction sets, and the one place that chooses among them.
//!
//! Each is a module with a `NAME`, an `is_available`, and the kernels that it does better than the set that
//! it builds on. It takes the others from there with a `pub use`, and so in the end from [`portable`]. To add
//! one, write its file, and name it in the two lists below.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512_vnni;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx_vnni;
mod loops;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon_dot;
pub(crate) mod portable;

use once_cell::race::OnceBox;

/// Hands `$then` the sets of this architecture, slowest first.
macro_rules! with_sets {
    ($then:ident!($($given:tt)*)) => {
        $crate::isa::$then! {
            ($($given)*)
            Portable portable all(),
            Avx2 avx2 target_arch = "x86_64",
            AvxVnni avx_vnni target_arch = "x86_64",
            Avx512 avx512 target_arch = "x86_64",
            Avx512Vnni avx512_vnni target_arch = "x86_64",
            Neon neon target_arch = "aarch64",
            NeonDot neon_dot target_arch = "aarch64",
        }
    };
}

macro_rules! declare {
    (() $($set:ident $module:ident $condition:meta,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Set {
            $(#[cfg($condition)] $set,)*
        }

        const SETS: &[(Set, fn() -> bool)] = &[$(#[cfg($condition)] (Set::$set, $module::is_available),)*];
    };
}

macro_rules! choose {
    (($isa:expr, $call:tt) $($set:ident $module:ident $condition:meta,)*) => {
        match $isa.set() {$(
            #[cfg($condition)]
            #[allow(unused_unsafe, reason = "some kernels need no instruction set")]
            // SAFETY: an `Isa` exists only for a set that `available` has detected, and a module's kernels use no other.
            $crate::isa::Set::$set => unsafe { $crate::isa::within!($module $call) },
        )*}
    };
}

macro_rules! within {
    ($module:ident { $($call:tt)* }) => { $crate::isa::$module::$($call)* };
}

/// Calls a kernel, or reads a constant, of the module that belongs to an [`Isa`].
macro_rules! on {
    ($isa:expr, $($call:tt)*) => { $crate::isa::with_sets!(choose!($isa, { $($call)* })) };
}

pub(crate) use {choose, declare, on, with_sets, within};

with_sets!(declare!());

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Set);

impl Isa {
    /// The best that this processor has, unless the variable `KITHDB_SIMD` names a lesser one.
    #[inline]
    pub fn best() -> Self {
        // Unlike a `LazyLock`, this has no lock that a `fork` could leave held.
        static BEST: OnceBox<Isa> = OnceBox::new();
        *BEST.get_or_init(|| {
            let (all, cap) = (Isa::available(), std::env::var("KITHDB_SIMD").unwrap_or_default());
            Box::new(
                all.iter().copied().find(|isa| isa.name() == cap).unwrap_or(all[all.len() - 1]),
            )
        })
    }

    /// Every instruction set that this processor has, slowest first.
    pub fn available() -> Vec<Self> {
        SETS.iter().filter(|(_, is_available)| is_available()).map(|&(set, _)| Self(set)).collect()
    }

    /// What `KITHDB_SIMD` calls it, such as `avx2`.
    pub fn name(self) -> &'static str {
        on!(self, NAME)
    }

    /// Runs `body` compiled for this instruction set, so that plain loops use its registers. The
    /// closure, and whatever it calls, must be `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorize<R>(self, body: impl FnOnce() -> R) -> R {
        on!(self, vectorize(body))
    }

    #[inline(always)]
    pub(crate) fn set(self) -> Set {
        self.0
    }
}
