//! Debug info, programs and sources from elfutils' debuginfod server, on loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use testkit::{Report, Run, Running, Sandbox, wait_until};

use crate::{Coroner, assert_contains, assert_is_tree_crash, with_tree};

fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

/// Serves the folder `served`, once it has indexed the program in it. Returns the URL too.
fn serve(sandbox: &Sandbox) -> (Running, String) {
    let (_, address) = listen();
    let port = address.rsplit(':').next().unwrap();
    let server = sandbox
        .command("debuginfod")
        .args(["-F", "-d", ":memory:", "-p", port, "served"])
        .stderr(Stdio::null())
        .start();
    let id = sandbox.shell("readelf -n served/tree | sed -n 's/.*Build ID: //p'");
    wait_until("the server has the program", || {
        let Ok(mut stream) = TcpStream::connect(&address) else { return false };
        let mut status = [0; 12];
        write!(stream, "GET /buildid/{}/debuginfo HTTP/1.0\r\n\r\n", id.trim()).is_ok()
            && stream.read_exact(&mut status).is_ok()
            && status.ends_with(b"200")
    });
    (server, format!("http://{address}"))
}

fn with_servers(sandbox: &Sandbox, urls: &str, arguments: &[&str]) -> std::process::Command {
    let mut command = sandbox.coroner(arguments);
    command.env("DEBUGINFOD_URLS", urls).env("NO_PROXY", "127.0.0.1");
    command
}

fn report(sandbox: &Sandbox, urls: &str) -> Report {
    Report::parse(
        with_servers(sandbox, urls, &["report", "--format", "json", "kernel.core"])
            .env("DEBUGINFOD_TIMEOUT", "1")
            .succeed(),
    )
}

#[test]
fn what_is_missing_is_downloaded_into_the_cache_that_other_clients_use() {
    let sandbox = with_tree("gcc -g");
    sandbox.kernel_core(&["./tree"]);
    sandbox.shell("mkdir served; mv tree served");
    let (server, url) = serve(&sandbox);
    let (_, dead) = listen();
    assert_is_tree_crash(&report(&sandbox, &format!("http://{dead} {url}/")));

    // The map hides the local source, so it has to come from the server.
    let hidden = format!("{}=/nowhere", sandbox.root().display());
    let finished = with_servers(&sandbox, &url, &["report", "kernel.core", "--source-map", &hidden])
        .env("DEBUGINFOD_PROGRESS", "1")
        .finish();
    assert_contains(&finished.out, " 5 |     return tree->right->key");
    assert_contains(&finished.err, "downloaded source");

    drop(server);
    assert_is_tree_crash(&report(&sandbox, &url));
    let cached =
        sandbox.command("debuginfod-find").args(["executable", "served/tree"]).env("DEBUGINFOD_URLS", &url).succeed();
    assert!(cached.starts_with(sandbox.path(".cache/debuginfod_client").to_str().unwrap()));
}

#[test]
fn a_stripped_program_gets_its_lines_with_a_progress_bar_on_a_terminal() {
    let sandbox = with_tree("gcc -g");
    sandbox.shell("mkdir served; cp tree served; strip tree");
    let (_server, url) = serve(&sandbox);
    let address = sandbox.address_of("served/tree", "main");
    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut lookup = with_servers(&sandbox, &url, &["addr2line", "-se", "tree", &address]);
    assert_eq!(lookup.env("TERM", "xterm").stderr(terminal.slave).start().line(), "tree.c:8");
    drop(lookup);
    let mut shown = Vec::new();
    _ = std::fs::File::from(terminal.master).read_to_end(&mut shown);
    assert_contains(&String::from_utf8_lossy(&shown), "downloading debuginfo");
}

#[test]
fn a_server_that_stalls_or_lies_is_named_and_the_report_still_comes() {
    let sandbox = with_tree("gcc -g -s");
    sandbox.kernel_core(&["./tree"]);
    let (_silent, address) = listen();
    assert_contains(&report(&sandbox, &address).lines("warnings"), "failed: timeout");

    let (liar, address) = listen();
    let other = sandbox.read(sandbox.compile("gcc -g -O1", "other.c", crate::TREE));
    std::thread::spawn(move || {
        for mut stream in liar.incoming().take(8).flatten() {
            _ = stream.read(&mut [0; 4096]);
            _ = stream.write_all(
                &[format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", other.len()).as_bytes(), &other].concat(),
            );
        }
    });
    let lied_to = report(&sandbox, &address);
    assert_contains(&lied_to.lines("warnings"), "sent a file of another build");
    assert!(lied_to.frames()[0]["function"].is_null());
}
