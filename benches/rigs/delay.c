/* Carries each IPv4 packet between hosts in 1 ms, since not every kernel has netem.
   Usage: delay NAMESPACE...  Each has a tun device eth0, and the addresses end in 1, 2, ... in order.
   It goes on in the background, in the last namespace. See ../rig. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

enum { DELAY_NS = 1000000, SLOTS = 8192, MTU = 1500, MOST_HOSTS = 254, IP_HEADER = 20 };

/* All packets wait equally long, so they are due in the order in which they came. */
static struct packet {
    long long due;
    int length, to;
    unsigned char bytes[MTU];
} queue[SLOTS];

static long long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static int attach(const char *namespace) {
    struct ifreq request = {.ifr_name = "eth0", .ifr_flags = IFF_TUN | IFF_NO_PI};
    int file = open(namespace, O_RDONLY);
    if (file < 0 || setns(file, CLONE_NEWNET)) err(1, "%s", namespace);
    close(file);
    int tun = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (tun < 0 || ioctl(tun, TUNSETIFF, &request)) err(1, "/dev/net/tun");
    return tun;
}

int main(int argc, char **argv) {
    static struct pollfd tuns[MOST_HOSTS];
    int hosts = argc - 1;
    if (hosts < 2 || hosts > MOST_HOSTS) errx(2, "usage: delay NAMESPACE...");
    /* It outlives its caller, so it must hold none of the caller's locks or pipes. */
    closefrom(3);
    for (int i = 0; i < hosts; i++) tuns[i] = (struct pollfd){attach(argv[i + 1]), POLLIN, 0};
    /* A host that computes or polls must not hold a packet up. */
    if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){1}))
        warn("the delay will grow when the cores are busy: no real-time priority");
    prctl(PR_SET_TIMERSLACK, 1);
    if (daemon(0, 0)) err(1, "daemon");

    for (unsigned head = 0, tail = 0;;) {
        for (int i = 0; i < hosts; i++) {
            if (tuns[i].revents & POLLERR) return 0; /* The device is gone. */
            while (tuns[i].revents && tail - head < SLOTS) {
                struct packet *next = &queue[tail % SLOTS];
                if ((next->length = read(tuns[i].fd, next->bytes, MTU)) < IP_HEADER) break;
                next->to = next->bytes[IP_HEADER - 1] - 1;
                next->due = now() + DELAY_NS;
                if (next->bytes[0] >> 4 == 4 && next->to >= 0 && next->to < hosts) tail++;
            }
        }
        for (; head != tail && queue[head % SLOTS].due <= now(); head++) {
            struct packet *first = &queue[head % SLOTS];
            /* A host whose device is down loses the packet. */
            (void)!write(tuns[first->to].fd, first->bytes, first->length);
        }
        long long left = queue[head % SLOTS].due - now();
        struct timespec wait = {0, left > 0 ? left : 0};
        ppoll(tuns, tail - head < SLOTS ? hosts : 0, head == tail ? NULL : &wait, NULL);
    }
}
