//! Lays flags over variables over the file. The flags are declared once, and the other two follow from them.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, Command, Parser};

use super::file::{self, Setting};
use crate::auth::Secret;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// Also how `--help` and `--version` come back.
    #[error(transparent)]
    Flags(#[from] clap::Error),
    #[error("in {}, {cause}", path.display())]
    File { path: PathBuf, cause: String },
}

/// A subcommand takes part if it has a `--config`.
pub fn parse<T: Parser>(arguments: &[OsString]) -> Result<T, ConfigError> {
    let command = T::command().mut_subcommands(|sub| if takes_file(&sub) { sub.mut_args(layered) } else { sub });
    let first_look = command.clone().ignore_errors(true).try_get_matches_from(arguments).ok();
    let chosen = first_look.as_ref().and_then(|matches| matches.subcommand());
    let command = match chosen.and_then(|(name, sub)| Some((name, sub.try_get_one::<PathBuf>("config").ok()??))) {
        Some((name, path)) => {
            with_file(command, name, path).map_err(|cause| ConfigError::File { path: path.clone(), cause })?
        }
        None => command,
    };
    Ok(T::from_arg_matches(&command.try_get_matches_from(arguments)?)?)
}

fn takes_file(command: &Command) -> bool {
    find(command, "config").is_some()
}

fn find<'a>(command: &'a Command, name: &str) -> Option<&'a Arg> {
    command.get_arguments().find(|arg| arg.get_long() == Some(name))
}

fn layered(arg: Arg) -> Arg {
    let Some(long) = arg.get_long() else { return arg };
    let variable = format!("HYPERGATE_{}", long.replace('-', "_").to_uppercase());
    // A compose file leaves a variable empty to mean that it is not set.
    let is_blank = std::env::var_os(&variable).is_some_and(|value| value.is_empty());
    let arg = if is_blank { arg } else { arg.env(variable).hide_env_values(true) };
    if !matches!(arg.get_action(), ArgAction::SetTrue) {
        return arg;
    }
    // `--flag=false` can then overrule the file.
    let switch =
        arg.action(ArgAction::Set).value_parser(BoolishValueParser::new()).num_args(0..=1).require_equals(true);
    switch
        .default_missing_value("true")
        .default_value("false")
        .hide_default_value(true)
        .hide_possible_values(true)
        .value_name("BOOL")
}

/// Makes the file's settings the subcommand's defaults. One file serves all subcommands.
fn with_file(mut command: Command, name: &str, path: &Path) -> Result<Command, String> {
    for setting in file::read(path)? {
        let takers = command.get_subcommands().filter(|sub| takes_file(sub) && setting.name != "config");
        let Some(arg) = { takers }.find_map(|sub| find(sub, &setting.name)).cloned() else {
            return Err(unknown(&setting, command.find_subcommand(name)));
        };
        check(&setting, &arg)?;
        let is_path = arg.get_value_parser().type_id() == TypeId::of::<PathBuf>();
        let values = setting.values.iter().map(|value| match path.parent() {
            Some(folder) if is_path && !value.starts_with('~') && !value.contains("://") => {
                folder.join(value.trim()).into_os_string()
            }
            _ => value.into(),
        });
        if command.find_subcommand(name).is_some_and(|sub| find(sub, &setting.name).is_some()) {
            let with_default = |arg: Arg| arg.default_values(values).required(false).hide_default_value(true);
            command = command.mut_subcommand(name, |sub| sub.mut_arg(arg.get_id(), with_default));
        }
    }
    Ok(command)
}

fn check(Setting { name, values, is_quoted, line }: &Setting, arg: &Arg) -> Result<(), String> {
    if name == "key" {
        let mut keys = values.iter().flat_map(|keys| keys.split(',')).map(|key| Secret::from(key.to_owned()));
        let outcome = if *is_quoted { keys.try_for_each(|key| key.check()) } else { Err("put it in quotes") };
        return outcome.map_err(|cause| format!("line {line}: `key` is wrong: {cause}"));
    }
    if values.len() != 1 && !matches!(arg.get_action(), ArgAction::Append) {
        return Err(format!("line {line}: `{name}` takes one value, not a list"));
    }
    let alone = Arg::new("value").long("value").value_parser(arg.get_value_parser().clone());
    values.iter().try_for_each(|value| {
        let outcome =
            Command::new("").arg(alone.clone()).try_get_matches_from([String::new(), format!("--value={value}")]);
        outcome.map(drop).map_err(|error| {
            let choices = error.get(ContextKind::ValidValue).map(|choices| format!("expected one of {choices}"));
            let cause = std::error::Error::source(&error).map(ToString::to_string).or(choices);
            format!("line {line}: `{name}` is wrong: {}", cause.unwrap_or_else(|| error.kind().to_string()))
        })
    })
}

fn unknown(Setting { name, line, .. }: &Setting, command: Option<&Command>) -> String {
    let refusal =
        command.and_then(|command| command.clone().try_get_matches_from([String::new(), format!("--{name}")]).err());
    let refusal = refusal.filter(|error| error.kind() == ErrorKind::UnknownArgument);
    match refusal.as_ref().and_then(|error| error.get(ContextKind::SuggestedArg)) {
        Some(similar) => format!(
            "line {line}: no setting is named `{name}`; did you mean `{}`?",
            similar.to_string().trim_start_matches('-')
        ),
        None => format!("line {line}: no setting is named `{name}`; `--help` lists them"),
    }
}
