/* Prints the median time, in seconds, that a small datagram takes from one host to another and back.
   Usage: round-trip NEAR-NAMESPACE FAR-NAMESPACE FAR-ADDRESS.  See ../rig. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

enum { TRIPS = 101 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static int socket_in(const char *namespace) {
    int file = open(namespace, O_RDONLY);
    if (file < 0 || setns(file, CLONE_NEWNET)) err(1, "%s", namespace);
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    struct timeval limit = {2, 0};
    if (udp < 0 || setsockopt(udp, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit)) err(1, "socket");
    return udp;
}

static int compare(const void *a, const void *b) {
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

int main(int argc, char **argv) {
    struct sockaddr_in address = {.sin_family = AF_INET};
    if (argc != 4 || !inet_aton(argv[3], &address.sin_addr)) errx(2, "usage: round-trip NEAR FAR FAR-ADDRESS");
    struct sockaddr *name = (struct sockaddr *)&address;
    socklen_t length = sizeof address;
    int near = socket_in(argv[1]), far = socket_in(argv[2]);
    if (bind(far, name, length) || getsockname(far, name, &length) || connect(near, name, length)) err(1, "%s", argv[3]);
    double times[TRIPS];
    for (int i = 0; i < TRIPS; i++) {
        char byte = 0;
        double start = now();
        if (send(near, &byte, 1, 0) < 0 || recvfrom(far, &byte, 1, 0, name, &length) < 0 ||
            sendto(far, &byte, 1, 0, name, length) < 0 || recv(near, &byte, 1, 0) < 0)
            err(1, "no answer from %s", argv[3]);
        times[i] = now() - start;
    }
    qsort(times, TRIPS, sizeof *times, compare);
    printf("%.6f\n", times[TRIPS / 2]);
}
