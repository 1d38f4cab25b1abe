//! Vertex programs written in [Rhai](https://rhai.rs), which travel to the workers as text.
//!
//! The interpreter has no modules, files, network or clock, and bounds each call's work and the
//! size of its values. `docs/programs.md` lists what a script can use.

mod item;
mod node;

use std::cell::Cell;
use std::io::Write;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use kith_common::program::params::{Configure, Params, missing};
use kith_common::program::vertex::{Master, Node, VertexProgram};
use kith_common::program::{Fault, Result};
use rhai::{AST, CallFnOptions, Dynamic, Engine, EvalAltResult, FuncArgs, Scope};
use serde::{Deserialize, Serialize};

use item::Item;

/// The master gives the script's name and its text as parameters with these names.
pub const FILE: &str = "/file";
pub const SOURCE: &str = "/source";

const MOST_OPERATIONS: u64 = 100_000_000;
/// An operation on a large array is slow, so their number alone is no bound.
const MOST_TIME: Duration = Duration::from_secs(15);
const MOST_ITEMS: usize = 1 << 24;
const MOST_SUPERSTEPS: u32 = 10_000;

/// Each function that Kith calls, with its arguments.
const HOOKS: [(&str, &[&str]); 5] = [
    ("compute", &["node", "messages"]),
    ("combine", &["a", "b"]),
    ("combiner", &[]),
    ("master", &["job"]),
    ("parameters", &[]),
];

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
enum Combiner {
    #[default]
    None,
    Sum,
    Min,
    Max,
    Own,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Script {
    file: String,
    source: String,
    parameters: Vec<(String, Item)>,
    combiner: Combiner,
    most_supersteps: u32,
    #[serde(skip)]
    compiled: OnceLock<Result<(Engine, AST)>>,
}

thread_local! {
    /// When the running call was first seen to be a long one.
    static SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
}

fn interpreter(parameters: Vec<(String, Item)>) -> Engine {
    let mut engine = Engine::new();
    engine.set_strict_variables(true).disable_symbol("eval");
    engine.set_max_operations(MOST_OPERATIONS).set_max_call_levels(24).set_max_expr_depths(64, 64);
    engine
        .set_max_array_size(MOST_ITEMS)
        .set_max_map_size(MOST_ITEMS)
        .set_max_string_size(MOST_ITEMS);
    engine.on_progress(|operations| {
        (operations % 256 == 0).then_some(())?;
        let since = SINCE.get().filter(|_| operations > 256).unwrap_or_else(Instant::now);
        SINCE.set(Some(since));
        (since.elapsed() > MOST_TIME).then_some(Dynamic::UNIT)
    });
    // Standard output may be carrying the result.
    engine.on_print(|text| drop(writeln!(std::io::stderr(), "{text}")));
    engine.on_debug(|text, _, _| drop(writeln!(std::io::stderr(), "{text}")));
    let no_sleep = || -> item::Outcome<()> { Err("a script cannot sleep".into()) };
    engine
        .register_fn("sleep", move |_: i64| no_sleep())
        .register_fn("sleep", move |_: f64| no_sleep());
    engine.register_fn("param", move |name: &str| -> item::Outcome<Dynamic> {
        let found = parameters.iter().find(|(known, _)| known == name);
        Ok(found.ok_or_else(|| format!("`parameters()` does not list `{name}`"))?.1.dynamic())
    });
    item::register(&mut engine);
    node::register(&mut engine);
    engine
}

impl Script {
    /// Compiles a script, and checks that it has the functions that it needs.
    pub fn checked(file: String, source: String) -> Result<Self> {
        let source = source.trim_start_matches('\u{feff}').to_owned();
        let script = Self { file, source, ..Self::default() };
        let (engine, ast) = script.compiled()?;
        for (name, arguments) in HOOKS {
            let mut found =
                ast.iter_functions().filter(|function| function.name == name).peekable();
            let is_needed = name == "compute" || found.peek().is_some();
            if is_needed && found.all(|function| function.params.len() != arguments.len()) {
                let wanted = format!("fn {name}({})", arguments.join(", "));
                return Err(Fault::Program(format!(
                    "{}: the script needs `{wanted}`",
                    script.file
                )));
            }
        }
        engine.run_ast(ast).map_err(|error| script.fault(&error, ""))?;
        Ok(script)
    }

    fn compiled(&self) -> Result<&(Engine, AST)> {
        let compiled = self.compiled.get_or_init(|| {
            let engine = interpreter(self.parameters.clone());
            let ast =
                engine.compile(&self.source).map_err(|error| self.fault(&error.into(), ""))?;
            Ok((engine, ast))
        });
        compiled.as_ref().map_err(Fault::clone)
    }

    fn fault(&self, outer: &EvalAltResult, place: &str) -> Fault {
        let error = outer.unwrap_inner();
        let line = error.position().line().or(outer.position().line());
        let cause = match error {
            EvalAltResult::ErrorTooManyOperations(_) | EvalAltResult::ErrorTerminated(..) => {
                "it was stopped after too many operations in one call; does it loop for ever?"
                    .into()
            }
            EvalAltResult::ErrorRuntime(cause, _) => cause.to_string(),
            other => other.to_string().replace(&format!(" ({})", other.position()), ""),
        };
        let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
        Fault::Program(format!("{}{line}{place}: {cause}", self.file))
    }

    fn has(&self, function: &str) -> Result<bool> {
        Ok(self.compiled()?.1.iter_functions().any(|it| it.name == function))
    }

    fn call(&self, function: &str, arguments: impl FuncArgs) -> item::Outcome<Dynamic> {
        let (engine, ast) = self.compiled().map_err(|fault| fault.to_string())?;
        let options = CallFnOptions::new().eval_ast(false);
        engine.call_fn_with_options(options, &mut Scope::new(), ast, function, arguments)
    }

    /// What a function without arguments gives, or `()` if there is none.
    fn setting(&self, function: &str) -> Result<Item> {
        let value = if self.has(function)? { self.call(function, ()) } else { Ok(Dynamic::UNIT) };
        value.and_then(Item::new).map_err(|error| self.fault(&error, ""))
    }
}

/// A parameter has the type of its default. One whose default is `()` must be given.
fn parameter(params: &mut Params, name: &str, default: Item) -> Result<Item> {
    let given = match default {
        Item::Integer(_) => params.get(name)?.map(Item::Integer),
        Item::Number(_) => params.get(name)?.map(Item::Number),
        Item::Truth(_) => params.get(name)?.map(Item::Truth),
        Item::Nothing => {
            let text: String = params.get(name)?.ok_or_else(|| missing(name, "VALUE"))?;
            let id = params.catalog.find(&text).map(|node| params.catalog.directory().id(node));
            let number = || text.parse().map(Item::Integer).or(text.parse().map(Item::Number)).ok();
            Some(id.map(Item::from).or_else(number).unwrap_or(Item::Text(text)))
        }
        _ => params.get(name)?.map(Item::Text),
    };
    Ok(given.unwrap_or(default))
}

impl Configure for Script {
    const NAME: &str = "/script";

    fn configure(params: &mut Params) -> Result<Self> {
        let mut script = Self::checked(
            params.get(FILE)?.unwrap_or_default(),
            params.get(SOURCE)?.unwrap_or_default(),
        )?;
        let wrong = |problem| Err(Fault::Program(format!("{}: {problem}", script.file)));
        let defaults = match script.setting("parameters")? {
            Item::Nothing => Vec::new(),
            Item::Map(defaults) => defaults,
            _ => return wrong("`parameters()` must give a map of names and defaults"),
        };
        script.combiner = match script.setting("combiner")? {
            Item::Nothing if script.has("combine")? => Combiner::Own,
            Item::Nothing => Combiner::None,
            Item::Text(name) if name == "sum" => Combiner::Sum,
            Item::Text(name) if name == "min" => Combiner::Min,
            Item::Text(name) if name == "max" => Combiner::Max,
            _ => return wrong(r#"`combiner()` must give "sum", "min" or "max""#),
        };
        for (name, default) in defaults {
            script.parameters.push((name.clone(), parameter(params, &name, default)?));
        }
        script.most_supersteps = params.get("max_supersteps")?.unwrap_or(MOST_SUPERSTEPS);
        Ok(Self { compiled: OnceLock::new(), ..script })
    }
}

impl VertexProgram for Script {
    type Value = Item;
    type Edge = Item;
    type Message = Item;

    fn compute(&self, node: &mut Node<Self>, messages: &[Item]) -> Result<()> {
        if node.superstep() >= self.most_supersteps {
            let (file, most, id) = (&self.file, self.most_supersteps, node.id_of(node.id));
            return Err(Fault::Program(format!(
                "{file}: it was stopped after {most} supersteps, with node {id} still active; if it \
                 does not loop for ever, raise --param max_supersteps"
            )));
        }
        let messages: rhai::Array = messages.iter().map(Item::dynamic).collect();
        let computed = node::lend(node, |handle| self.call("compute", (handle, messages)));
        computed
            .map(drop)
            .map_err(|error| self.fault(&error, &format!(", at node {}", node.id_of(node.id))))
    }

    fn combine(&self, kept: &mut Item, other: &Item) -> Result<bool> {
        let combined = match self.combiner {
            Combiner::None => return Ok(false),
            Combiner::Sum => kept.plus(other),
            Combiner::Min => kept.extreme(other, std::cmp::Ordering::Less),
            Combiner::Max => kept.extreme(other, std::cmp::Ordering::Greater),
            Combiner::Own => {
                self.call("combine", (kept.dynamic(), other.dynamic())).and_then(Item::new)
            }
        };
        *kept = combined.map_err(|error| self.fault(&error, ", in the combiner"))?;
        Ok(true)
    }

    fn master(&self, master: &mut Master) -> Result<()> {
        if self.has("master")? {
            let stepped = node::lend_master(master, |handle| self.call("master", (handle,)));
            stepped.map(drop).map_err(|error| self.fault(&error, ", in the master step"))?;
        }
        Ok(())
    }
}
