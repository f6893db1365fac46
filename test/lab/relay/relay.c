/*
 * A cable between two taps that delays, loses, reorders and fragments, for kernels without netem.
 *
 *     relay NAMESPACE_FILE TAP NAMESPACE_FILE TAP
 *
 * Each line on stdin, "DELAY_US LOSS REORDER FRAGMENT_BYTES", replaces the faults of both directions and is answered
 * with "ok". It ends when stdin does.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "fragment.h"

/* 300 Mbit/s for 600 ms. What does not fit is lost. */
#define QUEUE_FRAMES 16384
/* So that a busy direction cannot starve the other. */
#define BURST_FRAMES 64
/* A reordered frame falls behind the next one, or waits this long for it. */
#define OVERTAKE_US 1000
#define IDLE_US 1000000

struct frame {
  int64_t due_us;
  size_t bytes;
  uint8_t data[MAX_FRAME_BYTES];
};

struct direction {
  int from, to;
  size_t head, tail;
  struct frame queue[QUEUE_FRAMES];
  /* The frame that is waiting to be overtaken, if it has any bytes. */
  struct frame held;
};

static struct {
  long delay_us;
  double loss, reorder;
  size_t fragment_bytes;
} faults;

static int64_t now_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * INT64_C(1000000) + now.tv_nsec / 1000;
}

static int open_tap(const char *namespace_file, const char *name) {
  int space = open(namespace_file, O_RDONLY);
  if (space < 0 || setns(space, CLONE_NEWNET)) err(1, "cannot enter %s", namespace_file);
  close(space);
  struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};
  snprintf(request.ifr_name, IFNAMSIZ, "%s", name);
  int tap = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  if (tap < 0 || ioctl(tap, TUNSETIFF, &request)) err(1, "cannot open the tap %s", name);
  return tap;
}

static void fill(struct frame *frame, const uint8_t *data, size_t bytes, long wait_us) {
  frame->due_us = now_us() + wait_us;
  frame->bytes = bytes;
  memcpy(frame->data, data, bytes);
}

static void enqueue(void *context, const uint8_t *data, size_t bytes) {
  struct direction *way = context;
  if (way->tail - way->head == QUEUE_FRAMES) return;
  fill(&way->queue[way->tail++ % QUEUE_FRAMES], data, bytes, faults.delay_us);
}

static void release_held(struct direction *way) {
  if (way->held.bytes) fragment_tcp(way->held.data, way->held.bytes, faults.fragment_bytes, enqueue, way);
  way->held.bytes = 0;
}

static void receive(struct direction *way) {
  uint8_t data[MAX_FRAME_BYTES];
  ssize_t bytes;
  for (int count = 0; count < BURST_FRAMES && (bytes = read(way->from, data, sizeof data)) > 0; count++) {
    if (drand48() < faults.loss) continue;
    if (!way->held.bytes && drand48() < faults.reorder) {
      fill(&way->held, data, bytes, OVERTAKE_US);
      continue;
    }
    fragment_tcp(data, bytes, faults.fragment_bytes, enqueue, way);
    release_held(way);
  }
}

/* Sends what is due, and returns how long the direction can sleep. */
static int64_t deliver(struct direction *way) {
  int64_t now = now_us();
  if (way->held.due_us <= now) release_held(way);
  int64_t sleep_us = way->held.bytes ? way->held.due_us - now : IDLE_US;
  for (; way->head != way->tail; way->head++) {
    const struct frame *frame = &way->queue[way->head % QUEUE_FRAMES];
    if (frame->due_us > now) return frame->due_us - now < sleep_us ? frame->due_us - now : sleep_us;
    /* A tap that is down loses the frame, as an unplugged cable would. */
    if (write(way->to, frame->data, frame->bytes) < 0) continue;
  }
  /* A short queue stays in the same few pages. */
  way->head = way->tail = 0;
  return sleep_us;
}

static void read_faults(void) {
  char line[128];
  if (!fgets(line, sizeof line, stdin)) exit(0);
  int fields = sscanf(line, "%ld %lf %lf %zu", &faults.delay_us, &faults.loss, &faults.reorder, &faults.fragment_bytes);
  if (fields != 4 || faults.fragment_bytes % 8) errx(1, "not DELAY_US LOSS REORDER and a multiple of 8: %s", line);
  puts("ok");
  fflush(stdout);
}

int main(int argc, char **argv) {
  static struct direction ways[2];
  if (argc != 5) errx(2, "usage: relay NAMESPACE_FILE TAP NAMESPACE_FILE TAP");
  ways[0].from = ways[1].to = open_tap(argv[1], argv[2]);
  ways[1].from = ways[0].to = open_tap(argv[3], argv[4]);
  /* A line left in a buffer would not wake the poll. */
  setvbuf(stdin, NULL, _IONBF, 0);

  struct pollfd inputs[] = {{ways[0].from, POLLIN, 0}, {ways[1].from, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
  for (;;) {
    int64_t there_us = deliver(&ways[0]), back_us = deliver(&ways[1]);
    int64_t sleep_us = there_us < back_us ? there_us : back_us;
    struct timespec timeout = {sleep_us / 1000000, sleep_us % 1000000 * 1000};
    if (ppoll(inputs, 3, &timeout, NULL) <= 0) continue;
    for (int i = 0; i < 2; i++) {
      if (inputs[i].revents) receive(&ways[i]);
    }
    if (inputs[2].revents) read_faults();
  }
}
