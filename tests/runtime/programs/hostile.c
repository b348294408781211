/* Crashes in a process that is in no state to help. x86-64 only. */
#include "scenarios.h"
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static void *idle(void *unused) { for (;;) pause(); return unused; }
static void start(void *(*function)(void *)) { pthread_t thread; pthread_create(&thread, 0, function, 0); }

/* With a second thread, malloc takes its lock. */
SCENARIO(in_malloc) {
    start(idle);
    long *volatile freed = malloc(2000), *volatile fence = malloc(2000);
    free(freed);
    freed[1] = 0x10;
    fence = malloc(3000);
    (void)fence;
}

SCENARIO(corrupt_heap) {
    char *volatile block = malloc(24);
    memset(block, 0xff, 4096);
    block = malloc(100000);
}

SCENARIO(in_dlopen) { dlopen("./libconstructor.so", RTLD_NOW); }

static void *hold_loader(void *unused) { dlopen("./libstuck.so", RTLD_NOW); return unused; }
SCENARIO(beside_dlopen) { start(hold_loader); while (access("stuck", F_OK)) usleep(1000); crash(); }

SCENARIO(library_thread) { ((void (*)(void))dlsym(dlopen("./libthread.so", RTLD_NOW), "overflow_in_thread"))(); }
SCENARIO(wrecked_stack) { __asm__ volatile("mov $0x10, %rsp; push %rax"); }
SCENARIO(wrecked_frame_pointer) { __asm__ volatile("mov $0x7000dead0000, %rbp; movl $1, 0"); }
SCENARIO(smashed_stack) { char *frame = __builtin_frame_address(0); memset(frame, 'A', 512); }

static char tiny[8192];
static void use_tiny_stack(void) {
    stack_t stack = {.ss_sp = tiny, .ss_size = 4096}, seen;
    while (sigaltstack(&stack, 0)) stack.ss_size += 512;
    if (sigaltstack(0, &seen) || seen.ss_sp != tiny || seen.ss_size != stack.ss_size) exit(4);
}
static void *tiny_body(void *unused) { use_tiny_stack(); return recurse(0), unused; }
SCENARIO(tiny_stack_after) { in_thread(tiny_body); }
SCENARIO(own_tiny_stack_before) { use_tiny_stack(); coroner_install(); recurse(0); }

static void *crashing(void *unused) { return crash(), unused; }
SCENARIO(blocked_signals) { sigset_t all; sigfillset(&all); pthread_sigmask(SIG_BLOCK, &all, 0); in_thread(crashing); }

static pthread_barrier_t barrier;
static void *racing(void *unused) { pthread_barrier_wait(&barrier); return crash(), unused; }
SCENARIO(at_once) { pthread_barrier_init(&barrier, 0, 4); for (int i = 0; i < 3; i++) start(racing); racing(0); }

/* The main thread exits as soon as the report has begun. */
SCENARIO(while_exiting) { start(crashing); while (access("begun", F_OK)) usleep(100); }
static void *outliving(void *main_thread) { pthread_join((pthread_t)main_thread, 0); return crash(), main_thread; }
SCENARIO(after_main_ended) { pthread_t thread; pthread_create(&thread, 0, outliving, (void *)pthread_self()); pthread_exit(0); }

static void limit(int resource, rlim_t value) { setrlimit(resource, &(struct rlimit){value, value}); }
SCENARIO(no_descriptors) { limit(RLIMIT_NOFILE, 32); while (open("/dev/null", O_RDONLY) >= 0) {} crash(); }

SCENARIO(no_memory) {
    limit(RLIMIT_AS, 16 << 20);
    while (mmap(0, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED) {}
    crash();
}

SCENARIO(closed_error) { close(2); crash(); }
SCENARIO(broken_pipe) { int ends[2]; if (pipe(ends)) exit(4); close(ends[0]); dup2(ends[1], 2); crash(); }

SCENARIO(full_pipe) {
    int ends[2];
    if (pipe2(ends, O_NONBLOCK)) exit(4);
    while (write(ends[1], tiny, sizeof tiny) > 0) {}
    fcntl(ends[1], F_SETFL, 0), dup2(ends[1], 2);
    crash();
}

SCENARIO(after_fork) {
    int status;
    start(idle);
    if (!fork()) recurse(0);
    wait(&status);
    exit(WIFSIGNALED(status) ? WTERMSIG(status) : 99);
}

SCENARIO(own_after_vfork) {
    coroner_install();
    if (!vfork()) { signal(SIGSEGV, SIG_IGN); crash(); _exit(0); }
    if (signal(SIGSEGV, SIG_DFL) != SIG_DFL) exit(4);
}

SCENARIO(sends_itself) { kill(getpid(), SIGSEGV); for (;;) pause(); }
SCENARIO(null) { crash(); }
SCENARIO(aborts) { abort(); }

/* Answers a system call with `action`: always, or if its first argument is `argument`. */
static int filter(int call, unsigned argument, unsigned action, int flags) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, argument, 0, argument != 0),
        BPF_STMT(BPF_RET | BPF_K, action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    int result = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &(struct sock_fprog){6, code});
    return result < 0 ? (exit(4), 0) : result;
}

SCENARIO(forbidden_call) { filter(SYS_getsid, 0, SECCOMP_RET_TRAP, 0); getsid(0); say("survived"); }
SCENARIO(no_vm_readv) { filter(SYS_process_vm_readv, 0, SECCOMP_RET_KILL_PROCESS, 0); crash(); }
SCENARIO(no_ptrace) { filter(SYS_ptrace, 0, SECCOMP_RET_ERRNO | EPERM, 0); crash(); }
SCENARIO(no_clone_or_timer) { filter(SYS_clone, 0, SECCOMP_RET_TRAP, 0), filter(SYS_timer_create, 0, SECCOMP_RET_TRAP, 0); crash(); }
SCENARIO(no_files) { filter(SYS_openat, 0, SECCOMP_RET_TRAP, 0); crash(); }

/* Every probe of memory now says yes, so following this frame pointer faults in the handler. */
SCENARIO(handler_faults) {
    filter(SYS_rt_sigprocmask, -1, SECCOMP_RET_ERRNO | EINVAL, 0);
    __asm__ volatile("mov $0x7000dead0000, %rbp; ud2");
}

/* Plays Yama's part as far as hearing who may trace us. */
static int listener;
static void *hear(void *unused) {
    for (;;) {
        struct seccomp_notif request = {0};
        if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &request)) continue;
        usleep(100000);
        dprintf(1, "ptracer %lld\n", request.data.args[1]);
        ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &(struct seccomp_notif_resp){.id = request.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE});
    }
    return unused;
}
SCENARIO(names_ptracer) {
    listener = filter(SYS_prctl, PR_SET_PTRACER, SECCOMP_RET_USER_NOTIF, SECCOMP_FILTER_FLAG_NEW_LISTENER);
    start(hear);
    crash();
}
