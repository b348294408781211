/* Talks to the board. */
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

int main(void) {
    struct sockaddr_un address = {AF_UNIX, "uart"};
    int line = socket(AF_UNIX, SOCK_STREAM, 0);
    connect(line, (struct sockaddr *)&address, sizeof address);
    for (char request = 21;; request = 0) {
        char reply = 0;
        write(line, &request, 1); // send
        read(line, &reply, 1);
        usleep(reply); // got
        usleep(1);
    }
}
