//! The values that a script may keep or send.

use std::cmp::Ordering;

use kith_common::frame::Cell;
use rhai::{Array, Dynamic, Engine, EvalAltResult, Map};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

pub(super) type Outcome<T> = Result<T, Box<EvalAltResult>>;

const DEEPEST: usize = 32;

/// In JSON it is the bare value, and on the wire it has a tag.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub enum Item {
    #[default]
    Nothing,
    Truth(bool),
    Integer(i64),
    Number(f64),
    Text(String),
    List(Vec<Item>),
    Map(Vec<(String, Item)>),
}

impl Serialize for Item {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            self.dynamic().serialize(to)
        } else {
            Self::serialize(self, to)
        }
    }
}

impl<'a> Deserialize<'a> for Item {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            Value::deserialize(from).map(Self::from)
        } else {
            Self::deserialize(from)
        }
    }
}

impl From<Value> for Item {
    fn from(value: Value) -> Self {
        match value {
            Value::Null => Self::Nothing,
            Value::Bool(truth) => Self::Truth(truth),
            Value::Number(it) => {
                it.as_i64().map_or(Self::Number(it.as_f64().unwrap_or(0.0)), Self::Integer)
            }
            Value::String(text) => Self::Text(text),
            Value::Array(items) => Self::List(items.into_iter().map(Self::from).collect()),
            Value::Object(fields) => {
                Self::Map(fields.into_iter().map(|(name, it)| (name, it.into())).collect())
            }
        }
    }
}

impl From<Cell> for Item {
    fn from(cell: Cell) -> Self {
        cell.json().into()
    }
}

impl Item {
    pub(super) fn new(value: Dynamic) -> Outcome<Self> {
        Self::nested(value, 0)
    }

    fn nested(value: Dynamic, depth: usize) -> Outcome<Self> {
        let (value, inner) = (value.flatten(), |value| Self::nested(value, depth + 1));
        let scalar =
            value.as_float().map(Self::Number).or_else(|_| value.as_int().map(Self::Integer));
        Ok(match scalar.or_else(|_| value.as_bool().map(Self::Truth)) {
            Ok(scalar) => scalar,
            Err(_) if value.is_unit() => Self::Nothing,
            Err(_) if value.is_string() || value.is_char() => Self::Text(value.to_string()),
            Err(_) if depth == DEEPEST => {
                return Err(format!("a value is nested over {DEEPEST} deep").into());
            }
            Err(_) if value.is_array() => {
                Self::List(value.cast::<Array>().into_iter().map(inner).collect::<Outcome<_>>()?)
            }
            Err(_) if value.is_map() => {
                let field = |(name, value)| Ok((String::from(name), inner(value)?));
                Self::Map(value.cast::<Map>().into_iter().map(field).collect::<Outcome<_>>()?)
            }
            Err(_) => {
                return Err(
                    "only numbers, text, true and false, arrays and maps can be kept or sent"
                        .into(),
                );
            }
        })
    }

    pub(super) fn dynamic(&self) -> Dynamic {
        match self {
            Self::Nothing => Dynamic::UNIT,
            Self::Truth(truth) => (*truth).into(),
            Self::Integer(value) => (*value).into(),
            Self::Number(value) => (*value).into(),
            Self::Text(text) => text.into(),
            Self::List(items) => Dynamic::from_array(items.iter().map(Self::dynamic).collect()),
            Self::Map(fields) => Dynamic::from_map(
                fields.iter().map(|(name, it)| (name.into(), it.dynamic())).collect(),
            ),
        }
    }

    pub(super) fn number(&self) -> Outcome<f64> {
        match *self {
            Self::Integer(value) => Ok(value as f64),
            Self::Number(value) => Ok(value),
            _ => Err(format!("{:?} is not a number", self.dynamic()).into()),
        }
    }

    pub(super) fn plus(&self, other: &Self) -> Outcome<Self> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => {
                Ok(Self::Integer(a.checked_add(*b).ok_or("a sum overflows")?))
            }
            _ => Ok(Self::Number(self.number()? + other.number()?)),
        }
    }

    /// `other` if it is on that side of `self`, and else `self`.
    pub(super) fn extreme(&self, other: &Self, side: Ordering) -> Outcome<Self> {
        let order = match (other, self) {
            (Self::Integer(a), Self::Integer(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => other.number()?.total_cmp(&self.number()?),
        };
        Ok(if order == side { other } else { self }.clone())
    }
}

/// `sum`, `min` and `max` of an array. Of an empty one they are 0, `()` and `()`.
pub(super) fn register(engine: &mut Engine) {
    fn fold(
        items: &Array,
        empty: Item,
        join: impl Fn(&Item, &Item) -> Outcome<Item>,
    ) -> Outcome<Dynamic> {
        let mut items = items.iter().cloned().map(Item::new);
        let first = items.next().unwrap_or(Ok(empty))?;
        Ok(items.try_fold(first, |kept, item| join(&kept, &item?))?.dynamic())
    }
    engine.register_fn("sum", |items: &mut Array| fold(items, Item::Integer(0), Item::plus));
    for (name, side) in [("min", Ordering::Less), ("max", Ordering::Greater)] {
        engine.register_fn(name, move |items: &mut Array| {
            fold(items, Item::Nothing, |a, b| a.extreme(b, side))
        });
    }
}
