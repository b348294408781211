/* Linked into a RISC-V program, this writes its core in the kernel's format, which qemu-user does not. */
#define _GNU_SOURCE
#include <elf.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/procfs.h>
#include <ucontext.h>
#include <unistd.h>

static char notes[1 << 16], maps[1 << 16], paths[1 << 14];
static size_t notes_size, paths_size;
static Elf64_Phdr segments[256];
static unsigned long files[2048] = {0, 4096};

static void add_note(int type, const void *data, size_t size) {
    Elf64_Nhdr header = {5, size, type};
    memcpy(notes + notes_size, &header, sizeof header);
    memcpy(notes + notes_size + sizeof header, "CORE", 5);
    memcpy(notes + notes_size + sizeof header + 8, data, size);
    notes_size += sizeof header + 8 + (size + 3) / 4 * 4;
}

static int add_segments(void) {
    int count = 1;
    read(open("/proc/self/maps", O_RDONLY), maps, sizeof maps - 1);
    for (char *line = strtok(maps, "\n"); line; line = strtok(NULL, "\n")) {
        unsigned long start, end, offset;
        char mode[5], *path = strchr(line, '/');
        sscanf(line, "%lx-%lx %4s %lx", &start, &end, mode, &offset);
        int flags = (mode[0] == 'r') * PF_R | (mode[1] == 'w') * PF_W | (mode[2] == 'x') * PF_X;
        unsigned long size = flags & PF_W ? end - start : flags && path && !offset ? 4096 : 0;
        /* The kernel leaves code to the files, but qemu's signal trampoline has none. */
        if (flags && !path) size = end - start;
        segments[count++] = (Elf64_Phdr){PT_LOAD, flags, 0, start, 0, size, end - start, 4096};
        if (path) {
            memcpy(files + 2 + 3 * files[0]++, (unsigned long[]){start, end, offset / 4096}, 24);
            paths_size = stpcpy(paths + paths_size, path) - paths + 1;
        }
    }
    memcpy(files + 2 + 3 * files[0], paths, paths_size);
    return count;
}

static void write_core(int number, siginfo_t *info, void *context) {
    mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
    struct elf_prstatus status = {.pr_cursig = number, .pr_pid = gettid()};
    struct elf_prpsinfo process = {.pr_pid = getpid()};
    char auxv[1024];
    int count = add_segments();
    memcpy(status.pr_reg, machine->__gregs, sizeof status.pr_reg);
    add_note(NT_PRSTATUS, &status, sizeof status);
    add_note(NT_PRPSINFO, &process, sizeof process);
    add_note(NT_SIGINFO, info, sizeof *info);
    add_note(NT_AUXV, auxv, read(open("/proc/self/auxv", O_RDONLY), auxv, sizeof auxv));
    add_note(NT_FILE, files, 16 + 24 * files[0] + paths_size);
    add_note(NT_FPREGSET, &machine->__fpregs, 33 * 8);

    int out = open("qemu.core", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    unsigned long offset = sizeof(Elf64_Ehdr) + count * sizeof(Elf64_Phdr);
    segments[0] = (Elf64_Phdr){.p_type = PT_NOTE, .p_filesz = notes_size};
    for (int i = 0; i < count; offset += segments[i++].p_filesz) {
        segments[i].p_offset = offset;
        pwrite(out, i ? (void *)segments[i].p_vaddr : notes, segments[i].p_filesz, offset);
    }
    Elf64_Ehdr header = {"\177ELF\2\1\1", ET_CORE, EM_RISCV, 1, 0, sizeof header, 0, 0, sizeof header, sizeof *segments, count};
    write(out, &header, sizeof header);
    write(out, segments, count * sizeof *segments);
    ftruncate(out, offset);
    _exit(128 + number);
}

__attribute__((constructor)) static void catch_crashes(void) {
    static char stack[1 << 17];
    sigaltstack(&(stack_t){stack, 0, sizeof stack}, NULL);
    for (int number = SIGILL; number <= SIGSEGV; number++)
        sigaction(number, &(struct sigaction){.sa_sigaction = write_core, .sa_flags = SA_SIGINFO | SA_ONSTACK}, NULL);
}
