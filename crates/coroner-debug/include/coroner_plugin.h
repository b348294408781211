/* Plug-ins for `coroner debug`: shared libraries that add commands and are told of stops.
 *
 * A later release only adds fields to the ends of these structures, and still loads a plug-in of version 1.
 * All calls are made on one thread. Texts are UTF-8 and end in NUL. */
#ifndef CORONER_PLUGIN_H
#define CORONER_PLUGIN_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CORONER_PLUGIN_VERSION 1

/* What a plug-in may ask of the debugger, from `initialize` until `shutdown`. Each function returns 0 on
 * success. Those with a `result` put their text or the error there, cut to `size`. */
struct coroner_host {
    uint32_t interface_version;
    int (*execute)(const struct coroner_host *host, const char *command, char *result, size_t size);
    int (*evaluate)(const struct coroner_host *host, const char *expression, char *result, size_t size);
    int (*read_memory)(const struct coroner_host *host, uint64_t address, void *buffer, size_t size);
};

/* It lasts until the callback returns. What is not known is 0 or empty. */
struct coroner_event {
    /* "breakpoint", "watchpoint", "step", "signal", "crash", "pause" or "exit" */
    const char *kind;
    const char *function;
    const char *file;
    uint32_t line;
    uint32_t target;
    uint32_t thread;
    uint32_t breakpoint;
    /* The signal, or the exit status. */
    int32_t status;
};

enum { CORONER_PLUGIN_COMMANDS = 1, CORONER_PLUGIN_EVENTS = 2 };

/* Any function may be NULL. */
struct coroner_plugin {
    uint32_t interface_version; /* CORONER_PLUGIN_VERSION */
    uint32_t capabilities;      /* which of `command` and `event` are to be called */
    const char *name;           /* no two plug-ins may have the same */
    const char *const *commands; /* their names, and then NULL */
    /* Returns the state that the others get. */
    void *(*initialize)(const struct coroner_host *host);
    void (*shutdown)(void *state);
    /* Returns 0 on success. `result` is shown, as the output or as the error. */
    int (*command)(void *state, const char *name, const char *arguments, char *result, size_t size);
    void (*event)(void *state, const struct coroner_event *event);
};

/* The plug-in defines this. */
__attribute__((visibility("default"))) const struct coroner_plugin *coroner_plugin_describe(void);

#ifdef __cplusplus
}
#endif

#endif
