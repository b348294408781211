//! `coroner report --pid` on processes that are alive.

use testkit::{Report, Run, Running, Sandbox, wait_until};

use crate::{Coroner, assert_contains};

const LOCKS: &str = r#"
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>
pthread_mutex_t accounts = PTHREAD_MUTEX_INITIALIZER, ledger = PTHREAD_MUTEX_INITIALIZER;
pthread_rwlock_t config = PTHREAD_RWLOCK_INITIALIZER;
pthread_barrier_t both;
char mode;
void *transfer(void *unused) {
    pthread_mutex_lock(&accounts);
    pthread_barrier_wait(&both);
    if (mode == 'r') pthread_rwlock_rdlock(&config);
    if (mode == 's') pthread_mutex_lock(&accounts);
    pthread_mutex_lock(&ledger);
    return 0;
}
int main(int count, char **arguments) {
    pthread_t other;
    mode = arguments[1][0];
    pthread_barrier_init(&both, 0, 2);
    pthread_mutex_lock(&ledger);
    pthread_rwlock_wrlock(&config);
    pthread_create(&other, 0, transfer, 0);
    pthread_barrier_wait(&both);
    puts("ready");
    fflush(stdout);
    if (mode == 'j') pthread_join(other, 0);
    if (mode == 'n' || mode == 's') while (getchar() != EOF) { puts("alive"); fflush(stdout); }
    pthread_mutex_lock(&accounts);
}"#;

fn start(sandbox: &Sandbox, mode: &str) -> Running {
    let program = sandbox.compile("gcc -g -pthread", "locks.c", LOCKS);
    let mut running = sandbox.command(program).arg(mode).start();
    assert_eq!(running.line(), "ready");
    // A thread that has yet to leave the barrier sleeps too, so look for a stable state.
    let tasks = format!("/proc/{}/task", running.pid());
    let is_asleep =
        |task: std::fs::DirEntry| std::fs::read_to_string(task.path().join("stat")).unwrap().contains(") S ");
    wait_until("all threads sleep", || (0..3).all(|_| std::fs::read_dir(&tasks).unwrap().flatten().all(is_asleep)));
    running
}

fn snapshot(mode: &str) -> Report {
    let sandbox = Sandbox::default();
    sandbox.report(&["--pid", &start(&sandbox, mode).pid()])
}

#[test]
fn a_snapshot_shows_every_thread_and_leaves_the_process_running() {
    let sandbox = Sandbox::default();
    let mut running = start(&sandbox, "no cycle");
    let report = sandbox.report(&["--pid", &running.pid()]);
    assert!(report["signal"].is_null() && report["threads"][0]["crashed"] == false);
    assert_eq!((report.cause("kind"), report.value("main", "count")), ("unknown", "2".into()));
    assert!(report["threads"][1]["frames"].as_array().unwrap().iter().any(|frame| frame["function"] == "transfer"));
    running.send("");
    assert_eq!(running.line(), "alive");
}

#[test]
fn a_stopped_process_stays_stopped() {
    let sandbox = Sandbox::default();
    let running = start(&sandbox, "no cycle");
    let is_stopped = || std::fs::read_to_string(format!("/proc/{}/stat", running.pid())).unwrap().contains(") T ");
    sandbox.shell(&format!("kill -STOP {}", running.pid()));
    wait_until("it stops", is_stopped);
    assert!(sandbox.report(&["--pid", &running.pid()]).functions().contains(&"main"));
    wait_until("it is stopped again", is_stopped);
}

#[test]
fn lock_cycles_are_named() {
    for (mode, waits) in [
        ("mutexes", &["the mutex `accounts`", "the mutex `ledger`"][..]),
        ("join", &["the end of", "the mutex `ledger`"]),
        ("rwlock", &["the mutex `accounts`", "the write lock `config`"]),
        ("self", &["the mutex `accounts`"]),
    ] {
        let report = snapshot(mode);
        assert_eq!(
            (report.cause("kind"), report.lines("evidence").lines().count()),
            ("deadlock", waits.len()),
            "{mode}"
        );
        waits.iter().for_each(|wait| assert_contains(&report.lines("evidence"), wait));
    }
}

#[test]
fn a_lock_cycle_is_found_in_a_core_too() {
    let sandbox = Sandbox::default();
    let running = start(&sandbox, "mutexes");
    sandbox.command("gdb-multiarch").args(["-nx", "-batch", "-ex", "gcore hung", "-p", &running.pid()]).succeed();
    assert_contains(
        &sandbox.coroner(&["report", "hung"]).succeed(),
        "snapshot: deadlock: a lock cycle between threads",
    );
}

#[test]
fn a_process_that_does_not_exist_gives_one_line() {
    let finished = Sandbox::default().coroner(&["report", "--pid", "999999999"]).finish();
    assert_eq!((&*finished.err, finished.status.code()), ("coroner: process 999999999: no such process\n", Some(1)));
}
