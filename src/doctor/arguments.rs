//! Our own command line, which can end the node.

use super::report::Report;

/// The node and its supervisor take any process with one of these in its command line for their own.
const FATAL_WORDS: [&str; 2] = ["hl-node", "hl-visor"];

pub fn fatal_argument() -> Option<&'static str> {
    std::env::args_os().find_map(|argument| fatal_word(&argument.to_string_lossy()))
}

fn fatal_word(argument: &str) -> Option<&'static str> {
    FATAL_WORDS.into_iter().find(|word| argument.contains(word))
}

pub fn check_arguments(report: &Report) {
    if let Some(word) = fatal_argument() {
        report.fail(
            "arguments",
            format!("they contain `{word}`, which ends a node that can see this process"),
            "give that setting in the --config file or as a HYPERGATE_* variable",
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Not with a real process, which would end a node on the same machine.
    #[test]
    fn the_nodes_names_are_found_within_an_argument() {
        assert_eq!(fatal_word("--node-info=http://hl-node:3001"), Some("hl-node"));
        assert_eq!(fatal_word("/srv/hl-visor/data"), Some("hl-visor"));
        assert_eq!(fatal_word("/home/node/hl/data"), None);
    }
}
