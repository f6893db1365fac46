// getaddrinfo on a thread of its own. On Node's pool, a few slow look-ups would hold up all others.
#include <errno.h>
#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "addon.h"

enum { STACK_BYTES = 512 * 1024, MAX_NAME_BYTES = 255 };

typedef struct {
  int fd;
  char name[MAX_NAME_BYTES + 2];
} Lookup;

// Writes one address on each line, and closes the socket. It touches nothing of Node's, so it may outlive its caller.
static void *look_up(void *argument) {
  Lookup *lookup = argument;
  struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
  if (!getaddrinfo(lookup->name, NULL, &hints, &found)) {
    for (struct addrinfo *each = found; each; each = each->ai_next) {
      char line[NI_MAXHOST + 1];
      if (getnameinfo(each->ai_addr, each->ai_addrlen, line, NI_MAXHOST, NULL, 0, NI_NUMERICHOST)) continue;
      size_t length = strlen(line);
      line[length++] = '\n';
      if (send(lookup->fd, line, length, MSG_NOSIGNAL) != (ssize_t)length) break;
    }
    freeaddrinfo(found);
  }
  close(lookup->fd);
  free(lookup);
  return NULL;
}

// Returns 0 or an errno. The thread takes no signals.
static int start_thread(Lookup *lookup) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread;
  int error = pthread_create(&thread, &attributes, look_up, lookup);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  pthread_attr_destroy(&attributes);
  return error;
}

// (name) gives a socket from which the addresses can be read, or minus errno.
BINDING(bind_start_lookup) {
  Call call = begin(env, info);
  Lookup wanted;
  size_t length = 0;
  napi_status status = napi_get_value_string_latin1(env, call.args[0], wanted.name, sizeof wanted.name, &length);
  if (refused(&call, status == napi_ok && length <= MAX_NAME_BYTES)) return NULL;
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends)) return outcome(&call, -1);
  wanted.fd = ends[1];
  Lookup *lookup = malloc(sizeof *lookup);
  if (lookup) *lookup = wanted;
  int error = lookup ? start_thread(lookup) : ENOMEM;
  if (!error) return number(&call, ends[0]);
  free(lookup);
  close(ends[0]);
  close(ends[1]);
  return number(&call, -error);
}

void export_lookup(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {EXPORT("startLookup", bind_start_lookup)};
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
}
