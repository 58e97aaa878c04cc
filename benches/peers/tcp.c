/* The bulk benchmark on plain TCP, unencrypted, between two processes on loopback.
   Time without start-up goes to standard error. */
#include <arpa/inet.h>
#include <err.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { BLOCKS = 2000, WORDS = 262144 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

int main(void) {
    static int block[WORDS];
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr *name = (struct sockaddr *)&address;
    socklen_t length = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(listener, name, length) || listen(listener, 1) || getsockname(listener, name, &length))
        err(1, "listen");
    pid_t sender = fork();
    if (sender < 0) err(1, "fork");
    if (sender == 0) {
        int out = socket(AF_INET, SOCK_STREAM, 0);
        if (connect(out, name, length)) err(1, "connect");
        for (int i = 0; i < BLOCKS; i++) {
            block[i * 131] = i;
            if (send(out, block, sizeof block, 0) != sizeof block) err(1, "send");
        }
        return 0;
    }
    int in = accept(listener, NULL, NULL);
    long long sum = 0;
    double start = now();
    for (int i = 0; i < BLOCKS; i++) {
        if (recv(in, block, sizeof block, MSG_WAITALL) != sizeof block) err(1, "recv");
        sum += block[i * 131];
    }
    printf("sum %lld\n", sum);
    fprintf(stderr, "seconds %.3f\n", now() - start);
    wait(NULL);
}
