//! `coroner run` watches a program without changing what it does.

use std::os::unix::process::{CommandExt, ExitStatusExt};

use testkit::{Report, Run, Sandbox, wait_until};

use crate::{CORONER, Coroner, assert_contains, assert_is_tree_crash, crash, with_tree};

#[test]
fn streams_arguments_and_status_pass_through() {
    let finished = Sandbox::default()
        .coroner(&["run", "--", "sh", "-c", "cat; echo \"$1\" >&2; exit 7", "sh", "--format a"])
        .feed("input");
    assert_eq!((&*finished.out, &*finished.err, finished.status.code()), ("input", "--format a\n", Some(7)));
}

#[test]
fn the_program_inherits_signal_settings_and_descriptors_unchanged() {
    let sandbox = Sandbox::default();
    let probe = |prefix: &str| {
        sandbox.shell(&format!(
            "trap '' USR1 CHLD; {prefix} grep -E '^Sig(Blk|Ign)' /proc/self/status; {prefix} ls /proc/self/fd 2>&-"
        ))
    };
    assert_eq!(probe(&format!("{CORONER} run --")), probe(""));
}

#[test]
fn a_crash_gives_a_report_on_standard_error_and_128_plus_the_signal() {
    for compiler in ["gcc -g", "gcc -g -static", "gcc -g -static-pie", "musl-gcc -g", "musl-gcc -g -static"] {
        let sandbox = with_tree(compiler);
        let finished = sandbox.text_of_run(&["./tree"]);
        assert_eq!((finished.status.code(), &*finished.out), (Some(139), ""));
        assert!(
            finished.err.starts_with("crash: null pointer dereference: `tree->left` is NULL\n"),
            "{compiler}: {}",
            finished.err
        );
        assert_is_tree_crash(&sandbox.report_of_run(&["./tree"]));
    }
}

#[test]
fn the_program_still_leaves_its_core() {
    let sandbox = with_tree("gcc -g");
    sandbox.shell(&format!("ulimit -c unlimited; {CORONER} run -- ./tree || mv core* saved"));
    assert_is_tree_crash(&sandbox.report(&["saved"]));
}

#[test]
fn a_program_that_cannot_start_gives_the_status_of_a_shell() {
    let sandbox = with_tree("gcc");
    let missing = sandbox.text_of_run(&["./absent"]);
    assert_eq!((missing.status.code(), &*missing.err), (Some(127), "coroner: ./absent: No such file or directory\n"));
    assert_eq!(sandbox.text_of_run(&["./tree.c"]).status.code(), Some(126));
}

#[test]
fn a_crash_under_make_is_reported_and_make_keeps_its_status() {
    let sandbox = with_tree("gcc -g");
    sandbox.write("Makefile", "test:\n\ttrue && sh -c './tree'\n");
    assert_is_tree_crash(&sandbox.report_of_run(&["make", "test"]));
    assert_eq!(sandbox.text_of_run(&["make", "test"]).status.code(), Some(2));
}

#[test]
fn each_of_several_crashes_is_reported() {
    let sandbox = with_tree("gcc -g");
    assert_eq!(sandbox.text_of_run(&["sh", "-c", "./tree & ./tree; wait"]).err.matches("crash: null").count(), 2);
    assert_is_tree_crash(&sandbox.report_of_run(&["sh", "-c", "./tree; ./tree"]));
    assert_is_tree_crash(&Report::parse(sandbox.read("report.2.json")));
}

#[test]
fn a_parent_that_passes_the_signal_on_is_no_second_crash() {
    let finished = with_tree("gcc -g").text_of_run(&["timeout", "60", "./tree"]);
    assert_eq!((finished.err.matches("crash: ").count(), finished.status.code()), (1, Some(139)));
}

#[test]
fn an_unwritable_output_does_not_lose_the_report() {
    let finished = with_tree("gcc -g").coroner(&["run", "-o", "absent/report", "--", "./tree"]).finish();
    assert_contains(&finished.err, "absent/report: No such file or directory");
    assert_contains(&finished.err, "`tree->left` is NULL");
}

const BARRIER: &str = r#"
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
static char *page;
static sigjmp_buf escape;
static void on_fault(int number, siginfo_t *info, void *context) {
    if (info->si_addr != page) siglongjmp(escape, 1);
    mprotect(page, 4096, PROT_READ | PROT_WRITE);
}
int main(int count, char **arguments) {
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, 0);
    page = mmap(0, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int i = 0; i < 1000; i++) { *page = 1; mprotect(page, 4096, PROT_NONE); }
    if (!sigsetjmp(escape, 1)) *(volatile int *)0 = 1;
    signal(SIGTRAP, SIG_IGN);
    raise(SIGTRAP);
    if (count > 1) abort();
    return 3;
}"#;

#[test]
fn faults_that_the_program_survives_are_no_crash() {
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "barrier.c", BARRIER);
    let finished = sandbox.text_of_run(&["./barrier"]);
    assert_eq!((&*finished.err, finished.status.code()), ("", Some(3)));
    assert_eq!(sandbox.report_of_run(&["./barrier", "abort"]).cause("kind"), "abort");
}

#[test]
fn webassembly_traps_in_node_are_no_crash() {
    // One page of memory, and a function that loads from its argument.
    let script = "const bytes = Buffer.from('0061736d0100000001060160017f017f030201000503010001070501016600000a0901070020002802000b', 'hex');
        const { f } = new WebAssembly.Instance(new WebAssembly.Module(bytes)).exports;
        try { f(1 << 20) } catch (error) { console.log(error.message) }";
    let finished = Sandbox::default().text_of_run(&["node", "-e", script]);
    assert_eq!(
        (&*finished.out, &*finished.err, finished.status.code()),
        ("memory access out of bounds\n", "", Some(0))
    );
}

#[test]
fn a_handler_that_faults_itself_is_reported_with_the_earlier_fault() {
    let source = "#include <signal.h>
        int *first, *second;
        void on_fault(int number) { *second = 2; }
        int main(void) { signal(SIGSEGV, on_fault); *first = 1; }";
    let report = crash("gcc -g", "twice.c", source);
    assert_eq!(report.cause("expression"), "second");
    assert_contains(&report.lines("evidence"), "`on_fault` was dealing with an earlier SIGSEGV");
}

#[test]
fn threads_that_crash_together_give_one_report() {
    let source = "#include <pthread.h>
        pthread_barrier_t start; int *slot;
        void *work(void *unused) { pthread_barrier_wait(&start); *slot = 1; return 0; }
        int main(void) { pthread_t id; pthread_barrier_init(&start, 0, 8); for (int i = 0; i < 8; i++) pthread_create(&id, 0, work, 0); pthread_exit(0); }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g -pthread", "together.c", source);
    for _ in 0..5 {
        let finished = sandbox.text_of_run(&["./together"]);
        assert_eq!(
            (finished.err.matches("crash: null pointer dereference: `slot`").count(), finished.status.code()),
            (1, Some(139)),
            "{}",
            finished.err
        );
    }
}

#[test]
fn where_ptrace_is_forbidden_the_program_runs_and_the_user_is_told() {
    let source = "#include <errno.h>
        #include <linux/filter.h>
        #include <linux/seccomp.h>
        #include <sys/prctl.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int main(int count, char **arguments) {
            struct sock_filter rules[] = {
                BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_ptrace, 0, 1),
                BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
            prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, rules});
            execv(arguments[1], arguments + 1);
        }";
    let sandbox = with_tree("gcc -g");
    let jail = sandbox.compile("gcc", "jail.c", source);
    let finished = sandbox.command(&jail).args([CORONER, "run", "--", "./tree"]).finish();
    assert_eq!(finished.status.code(), Some(139));
    assert_contains(&finished.err, "ptrace is not permitted");
    assert_contains(&finished.err, "coroner report");
    let sleeper = sandbox.command("sleep").arg("60").start();
    let refused = sandbox.command(&jail).args([CORONER, "report", "--pid", &sleeper.pid()]).finish();
    assert_eq!(refused.status.code(), Some(1));
    assert_contains(&refused.err, "ptrace is not permitted");
}

const COUNTER: &str = r#"
#include <signal.h>
#include <stdio.h>
#include <unistd.h>
static volatile int received, sender;
static void count(int number, siginfo_t *info, void *context) { received++; sender = info->si_pid; }
int main(void) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = count, .sa_flags = SA_SIGINFO | SA_RESTART}, 0);
    printf("%d\n", getpid());
    fflush(stdout);
    while (getchar() != EOF) { usleep(100000); printf("%d from %d\n", received, sender); fflush(stdout); }
}"#;

fn send(signal: i32, pid: i32) {
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid), nix::sys::signal::Signal::try_from(signal).unwrap())
        .unwrap();
}

fn state(pid: i32) -> Option<char> {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?.rsplit(") ").next()?.chars().next()
}

/// The watcher and the program, with their process ids.
fn start_counter(sandbox: &Sandbox) -> (testkit::Running, i32, i32) {
    sandbox.compile("gcc", "counter.c", COUNTER);
    let mut running = sandbox.coroner(&["run", "--", "./counter"]).process_group(0).start();
    let (watcher, program) = (running.child.id() as i32, running.line().parse().unwrap());
    (running, watcher, program)
}

#[test]
fn a_signal_to_the_watcher_or_its_group_reaches_the_program_once() {
    let sandbox = Sandbox::default();
    let (mut running, watcher, _) = start_counter(&sandbox);
    for (expected, destination) in [(1, watcher), (2, -watcher)] {
        send(libc::SIGUSR1, destination);
        let mut line = String::new();
        wait_until("the signal arrives", || {
            running.send("");
            line = running.line();
            !line.starts_with(&format!("{} ", expected - 1))
        });
        assert_eq!(line, format!("{expected} from {}", std::process::id()));
    }
    let _open_input = running.child.stdin.take();
    send(libc::SIGTERM, watcher);
    assert_eq!(running.child.wait().unwrap().signal(), Some(libc::SIGTERM));
}

#[test]
fn stopping_and_continuing_the_program_alone_is_mirrored() {
    let sandbox = Sandbox::default();
    let (mut running, watcher, program) = start_counter(&sandbox);
    send(libc::SIGSTOP, program);
    wait_until("the watcher stops", || state(watcher) == Some('T'));
    send(libc::SIGCONT, program);
    running.send("");
    assert_eq!(running.line(), "0 from 0");
}

#[test]
fn killing_the_watcher_kills_the_program() {
    let sandbox = Sandbox::default();
    let (_running, watcher, program) = start_counter(&sandbox);
    send(libc::SIGKILL, watcher);
    wait_until("the program ends", || matches!(state(program), None | Some('Z')));
}

#[test]
fn a_daemon_outlives_the_run() {
    let sandbox = Sandbox::default();
    sandbox
        .coroner(&["run", "--", "sh", "-c", "(until [ -e go ]; do sleep 0.01; done; touch done) >/dev/null 2>&1 &"])
        .succeed();
    sandbox.write("go", "");
    wait_until("the daemon finishes", || sandbox.path("done").exists());
}
