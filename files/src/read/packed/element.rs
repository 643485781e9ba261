//! Packed numbers of any width and byte order, read as `f32`.

use std::io;

use anyhow::{Result, bail};
use half::{bf16, f16};
use npyz::{DType, Deserialize, TypeChar, TypeRead, TypeStr};

type Decode = dyn Fn(&[u8]) -> io::Result<Vec<f32>>;

/// The type of a file's numbers.
pub struct Element {
    pub bytes: usize,
    decode: Box<Decode>,
}

impl Element {
    /// The element that NumPy calls `name`, such as `<f4`.
    pub fn new(name: &TypeStr) -> Result<Self> {
        match (name.type_char(), name.size_field()) {
            (TypeChar::Float, 2) => Self::of(name, f16::to_f32),
            (TypeChar::Float, 4) => Self::of(name, |x: f32| x),
            (TypeChar::Float, 8) => Self::of(name, narrow),
            (TypeChar::Int, 1) => Self::of(name, |x: i8| x.into()),
            (TypeChar::Int, 2) => Self::of(name, |x: i16| x.into()),
            (TypeChar::Int, 4) => Self::of(name, |x: i32| x as f32),
            (TypeChar::Int, 8) => Self::of(name, |x: i64| x as f32),
            (TypeChar::Uint, 1) => Self::of(name, |x: u8| x.into()),
            (TypeChar::Uint, 2) => Self::of(name, |x: u16| x.into()),
            (TypeChar::Uint, 4) => Self::of(name, |x: u32| x as f32),
            (TypeChar::Uint, 8) => Self::of(name, |x: u64| x as f32),
            (TypeChar::Bool, 1) => Self::of(name, |x: bool| x.into()),
            (TypeChar::Object, _) => bail!(
                "it is an object array, which is a pickle and unsafe to load; \
                 save np.stack(array).astype('float32') instead"
            ),
            _ => bail!("its elements have the type {name}; save array.astype('float32') instead"),
        }
    }

    pub fn bf16() -> Result<Self> {
        Self::of(&"<u2".parse()?, |bits| bf16::from_bits(bits).to_f32())
    }

    fn of<T>(name: &TypeStr, to_f32: impl Fn(T) -> f32 + 'static) -> Result<Self>
    where
        T: Deserialize<TypeReader: 'static>,
    {
        let reader = T::reader(&DType::Plain(name.clone()))?;
        let decode = move |packed: &[u8]| {
            let mut numbers = vec![0.0; packed.len() / size_of::<T>()];
            for (number, bytes) in numbers.iter_mut().zip(packed.chunks_exact(size_of::<T>())) {
                *number = to_f32(reader.read_one(bytes)?);
            }
            Ok(numbers)
        };
        Ok(Self { bytes: size_of::<T>(), decode: Box::new(decode) })
    }

    pub fn decode(&self, packed: &[u8]) -> Result<Vec<f32>> {
        Ok((self.decode)(packed)?)
    }
}

/// A finite number stays finite, so that the store refuses it as too large and not as infinite.
pub fn narrow(x: f64) -> f32 {
    if x.is_finite() { (x as f32).clamp(f32::MIN, f32::MAX) } else { x as f32 }
}
