//! The examples in `docs/distribution.md`, with the test's own server in place of the one that they name.

#[path = "../../../examples/remote.rs"]
#[expect(dead_code, reason = "its `main` reads the command line")]
mod example;

use super::{Broker, Cluster, Node};
use crate::support::{Scratch, root};

fn blocks(language: &str) -> Vec<&'static str> {
    let page = include_str!("../../../docs/distribution.md");
    let blocks = page.split("\n```").skip(1).step_by(2);
    let blocks: Vec<_> =
        blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect();
    assert!(!blocks.is_empty());
    blocks
}

#[test]
#[ignore = "needs nats-server"]
fn the_commands() {
    let (broker, scratch) = (Broker::start(None, &[]), Scratch::new());
    std::os::unix::fs::symlink(root().join("examples"), scratch.path("examples")).unwrap();
    let mut workers = Vec::new();
    for line in blocks("sh").join("\n").lines().filter(|line| !line.starts_with("nats-server")) {
        let (_, args) = line.split_once("pivm run ").unwrap();
        let args = args.replace("nats://127.0.0.1:4222", &broker.url());
        assert!(args.contains(&broker.url()));
        match (args.strip_suffix('&'), args.split_once("# prints ")) {
            (Some(args), _) => workers.push(Node::start(&scratch, args)),
            (_, Some((args, expected))) => {
                assert_eq!(Node::start(&scratch, args).wait().ok().trim(), expected)
            }
            _ => panic!("{line} states no outcome"),
        }
    }
}

/// As one run they are tested with all the other programs in the docs.
#[test]
#[ignore = "needs nats-server"]
fn the_programs_as_two_nodes() {
    for program in blocks("pi") {
        let cluster = Cluster::new(program);
        let server = cluster.start("Server --serve jobs");
        let expected: Vec<_> = program.lines().filter_map(|line| line.strip_prefix("// expect: ")).collect();
        assert_eq!(Vec::from_iter(cluster.run("Client --connect jobs").ok().lines()), expected);
        server.interrupt();
    }
}

#[test]
#[ignore = "needs nats-server"]
fn the_rust() {
    let source = include_str!("../../../examples/remote.rs").replace("\n    ", "\n");
    assert!(blocks("rust").iter().all(|block| source.contains(block)));
    assert_eq!(example::square(&Broker::start(None, &[]).url(), 7).unwrap(), 49);
}
