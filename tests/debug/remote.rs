//! `coroner serve`: whom it refuses, what it logs, and what it costs.

use std::io::Read;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;
use testkit::{Run, Running, assert_contains, assert_in_order, wait_until};

use crate::rig::{Rig, Way, serial_line};
use crate::{CORONER, SHOP};

fn audit(rig: &Rig) -> Vec<String> {
    let entry = |line: &str| {
        let entry: Value = serde_json::from_str(line).unwrap();
        ["operation", "result", "detail"].map(|field| entry[field].as_str().unwrap()).join(" ")
    };
    String::from_utf8(rig.sandbox.read("audit")).unwrap().lines().map(entry).collect()
}

/// The answer to one command.
fn ask(client: &mut Running, command: &str) -> String {
    client.send(&format!("{command}\necho @@@"));
    let lines = std::iter::repeat_with(|| client.line()).take(10_000).take_while(|line| line != "@@@");
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn each_misdeed_is_refused_and_logged_while_the_owner_carries_on() {
    let rig = Rig::new(Way::Tcp, SHOP, "");
    let mut server = rig.serve(&["--read-only-ticket", "viewer", "--", "./program"]);
    for name in ["ticket", "viewer", "audit"] {
        assert_eq!(rig.sandbox.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    let ticket: Value = serde_json::from_slice(&rig.sandbox.read("ticket")).unwrap();
    let address = ticket["address"].as_str().unwrap().strip_prefix("tcp:").unwrap();
    let mut stalled: Vec<_> = (0..80).map(|_| TcpStream::connect(address).unwrap()).collect();
    let mut owner = rig.debugger(&["--connect", "ticket"]).start();
    assert_contains(&ask(&mut owner, "break *halve\nrun"), "Breakpoint 1, halve");

    for (field, complaint) in
        [("secret", "has refused a wrong secret"), ("fingerprint", "does not have the ticket's fingerprint")]
    {
        let mut forged = ticket.clone();
        forged[field] = "00".repeat(32).into();
        rig.sandbox.write("forged", forged.to_string());
        assert_contains(&rig.batch("bt", &["--connect", "forged"]), complaint);
    }
    let stranger = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/debug/programs/stranger.py");
    rig.sandbox
        .command("python3")
        .args([stranger, "early", "plain", "replayed", "oversized", "corrupt", "evaluate"])
        .succeed();
    let looked = rig.batch(
        "bt\np total\nset total = 0\nset $rdi = 0\ncontinue\nbreak cost\nkill\ndetach",
        &["--connect", "viewer"],
    );
    assert_in_order(&looked, &["#0  halve", "main", "$1 = "]);
    assert_eq!(looked.matches("error: this ticket is read-only").count(), 6, "{looked}");

    let mut viewer = rig.debugger(&["--connect", "viewer"]).start();
    ask(&mut viewer, "echo");
    assert_contains(&ask(&mut owner, "finish"), "whole: 3");
    wait_until("the viewer follows", || ask(&mut viewer, "bt").contains("#0  0x"));
    assert_eq!(stalled.pop().unwrap().read(&mut [0]).unwrap(), 0);
    assert_contains(&ask(&mut owner, "continue"), "exited with status 64");
    drop((owner, viewer));
    assert!(server.child.wait().unwrap().success() && !rig.sandbox.path("ticket").exists());

    let log = audit(&rig).join("\n");
    for entry in [
        "CONNECT refused a wrong secret",
        "CONNECT refused the other side has refused the certificate",
        "CONNECT refused what has come is plain text",
        "CONNECT refused a request before authentication",
        "PACKET refused a replayed",
        "PACKET refused an oversized",
        "PACKET refused a corrupt",
        "WRITE_MEMORY refused read-only",
        "WRITE_REGISTER refused",
        "DISCONNECT refused",
        "CONNECT refused too many handshakes",
        "CONNECT refused the handshake has taken too long",
        "CONNECT ok full access",
        "SET_BREAKPOINT ok software at 0x",
        "CONTINUE ok",
        "READ_MEMORY ok 0x",
    ] {
        assert_contains(&log, entry);
    }
    assert!(!log.contains(ticket["secret"].as_str().unwrap()));
}

#[test]
fn conditions_cost_no_round_trip_and_a_backtrace_with_locals_at_most_five() {
    let source = "#include <stdlib.h>\n#include <string.h>
struct node { char *name; struct node *next; };
static void *apart(size_t size) { malloc(5000); return calloc(1, size); }
int leaf(int turn) { return turn; }
int descend(int depth, struct node *above) {
    char pad[600] = \"pad\";
    struct node *own = apart(sizeof *own);
    own->name = strcpy(apart(9), \"far away\"), own->next = above;
    for (int turn = 0; depth == 0 && turn < 5000; turn++) leaf(turn);
    return depth ? descend(depth - 1, own) : 0;
}
int main(void) { return descend(40, 0); }";
    let rig = Rig::new(Way::Tcp, source, "");
    let _server = rig.serve(&["--", "./program"]);
    let mut client = rig.debugger(&["--connect", "ticket"]).start();
    assert_contains(&ask(&mut client, "break leaf if turn == 4999\nrun"), "leaf (turn=4999)");
    let before = audit(&rig);
    assert!(before.iter().filter(|entry| entry.starts_with("CONTINUE")).count() <= 3, "{before:#?}");
    assert_eq!(ask(&mut client, "bt full").matches("\"far away\"").count(), 41);
    let after = audit(&rig);
    let since_the_stop = after.iter().rev().take_while(|entry| !entry.starts_with("CONTINUE")).count();
    assert!(since_the_stop <= 5, "{after:#?}");
    ask(&mut client, "bt full");
    assert_eq!(audit(&rig).len(), after.len());
}

#[test]
fn a_dropped_connection_leaves_the_program_whole() {
    let source = "#include <stdio.h>\nint lines;\nvoid heard(void) { lines++; }\nint main(void) { while (getchar() > 0) heard(), printf(\"%d\\n\", lines), fflush(stdout); }";
    let rig = Rig::new(Way::Tcp, source, "");
    let mut server = rig.serve(&["--", "./program"]);
    let departures = |count| {
        wait_until("it has left", || audit(&rig).iter().filter(|entry| entry.starts_with("LEFT")).count() == count)
    };
    let mut first = rig.debugger(&["--connect", "ticket"]).start();
    server.send("");
    assert_contains(&ask(&mut first, "break heard\nrun"), "Breakpoint 1");
    drop(first);
    departures(1);
    let mut second = rig.debugger(&["--connect", "ticket"]).start();
    assert_contains(&ask(&mut second, "bt\nbreak heard\nwatch lines if lines > 9\ncontinue &"), "#0  heard");
    assert_eq!(server.line(), "1");
    drop(second);
    departures(2);
    server.send("");
    assert_eq!(server.line(), "2");
    assert_in_order(&rig.batch("p lines\ndetach", &["--connect", "ticket"]), &["Paused", "$1 = 2"]);
    let input = server.child.stdin.take();
    assert!(server.child.wait().unwrap().success());
    server.child.stdin = input;
    server.send("");
    assert_eq!(server.line(), "3");
}

#[test]
fn a_serial_line_recovers_from_noise() {
    let rig = Rig::new(Way::Serial, SHOP, "");
    let [(near, _near), (far, _far)] = serial_line(|count, piece| match count % 17 {
        1 => drop(piece.splice(..0, *b"\0\xffCODR\x01\0\0\0\xf0\0\0\0login: ")),
        6 => *piece.last_mut().unwrap() ^= 4,
        12 => piece.truncate(piece.len() / 2),
        _ => {}
    });
    let _server = rig.serve(&["--listen", &format!("serial:{far}@921600"), "--", "./program"]);
    let output = rig.batch(
        "break halve\nrun\nset total += 1\nbt\nfinish\ncontinue",
        &["--connect", "ticket", "--via", &format!("serial:{near}")],
    );
    assert_in_order(&output, &["halve (number=7)", "main", "whole: 3", "exited with status 65"]);
    assert_contains(&audit(&rig).join("\n"), "refused a corrupt packet");
}

#[test]
fn a_pinned_server_refuses_any_other_program() {
    let rig = Rig::new(
        Way::Tcp,
        "#include <unistd.h>\nint main(void) { execl(\"/bin/touch\", \"touch\", \"ran\", NULL); }",
        "-Wl,--build-id=0xc0ffee",
    );
    for target in ["-- touch ran", "--pid $$"] {
        let output =
            rig.sandbox.shell(&format!("{CORONER} serve --ticket ticket --build-id C0FFEE {target} 2>&1 || true"));
        assert_contains(&output, "this server is pinned to C0FFEE");
    }
    let mut server = rig.serve(&["--build-id", "c0ffee", "--", "./program"]);
    assert_contains(&rig.batch("run", &["--connect", "ticket"]), "pinned to c0ffee");
    assert!(!server.child.wait().unwrap().success() && !rig.sandbox.path("ran").exists());
    assert_contains(&audit(&rig).join("\n"), "PROGRAM refused /usr/bin/touch has the build id");
}
