/* Runs a command while a tun device hands back each packet 1 ms after it was sent.
   Usage: delay DEVICE COMMAND...  See ../delayed. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { DELAY_NS = 1000000, SLOTS = 8192, MTU = 1500 };

static struct {
    long long due;
    int length;
    char bytes[MTU];
} queue[SLOTS];

static long long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

int main(int argc, char **argv) {
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    if (argc < 3) errx(2, "usage: delay DEVICE COMMAND...");
    strncpy(request.ifr_name, argv[1], IFNAMSIZ - 1);
    int tun = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), status;
    if (tun < 0 || ioctl(tun, TUNSETIFF, &request)) err(1, "/dev/net/tun");
    pid_t child = fork();
    if (child < 0) err(1, "fork");
    if (child == 0) execvp(argv[2], argv + 2), err(1, "%s", argv[2]);
    prctl(PR_SET_TIMERSLACK, 1000);
    for (unsigned head = 0, tail = 0; waitpid(child, &status, WNOHANG) == 0;) {
        while (tail - head < SLOTS && (queue[tail % SLOTS].length = read(tun, queue[tail % SLOTS].bytes, MTU)) > 0)
            queue[tail++ % SLOTS].due = now() + DELAY_NS;
        for (; head != tail && queue[head % SLOTS].due <= now(); head++)
            if (write(tun, queue[head % SLOTS].bytes, queue[head % SLOTS].length) < 0) err(1, "write");
        long long left = head == tail ? DELAY_NS : queue[head % SLOTS].due - now();
        ppoll(&(struct pollfd){tun, POLLIN, 0}, 1, &(struct timespec){0, left > 0 ? left : 0}, NULL);
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}
