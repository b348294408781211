#include <coroner_plugin.h>
#include <stdio.h>
#include <stdlib.h>

static const struct coroner_host *host;
static int stops;

static void *initialize(const struct coroner_host *given) { return host = given, &stops; }

static void finish(void *state) { printf("shut down after %d stops\n", *(int *)state), fflush(stdout); }

static int command(void *state, const char *name, const char *arguments, char *result, size_t size) {
    char address[8 * 4], cut[4];
    int number;
    if (host->evaluate(host, arguments, address, sizeof address))
        return snprintf(result, size, "no luck: %s", address), 1;
    if (host->read_memory(host, strtoull(address, 0, 0), &number, sizeof number) || host->execute(host, "echo abcdef", cut, sizeof cut))
        return 1;
    return snprintf(result, size, "%s %d %s", name, number, cut), 0;
}

static void event(void *state, const struct coroner_event *event) {
    ++*(int *)state;
    printf("%s %u in %s:%u, status %d\n", event->kind, event->breakpoint, event->function, event->line, event->status), fflush(stdout);
}

const struct coroner_plugin *coroner_plugin_describe(void) {
    static const char *const commands[] = {"peek", NULL};
    static const struct coroner_plugin plugin = {
        VERSION, CORONER_PLUGIN_COMMANDS | CORONER_PLUGIN_EVENTS, "peeker", commands, initialize, finish, command, event};
    return &plugin;
}
