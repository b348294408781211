#include <dlfcn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

int shared(int who) { return who; }

int load(int number) {
    void *library = dlopen("./libplugin.so", RTLD_NOW);
    int result = ((int (*)(int))dlsym(library, "twice"))(number);
    dlclose(library);
    return result;
}

int main(int count, char **words) {
    if (count > 1 && *words[1] == 'l')
        return load(1) + load(20);
    if (count > 1)
        return shared(40) + atoi(words[1]);
    int status;
    if (fork() == 0)
        _exit(shared(2));
    wait(&status);
    if (!WIFEXITED(status) || system("exit 0") != 0)
        return 1;
    shared(1);
    execl(words[0], words[0], WEXITSTATUS(status) == 2 ? "2" : "9", NULL);
}
