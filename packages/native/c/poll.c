// One edge-triggered epoll set for each thread, watched by its event loop. A descriptor in the set belongs to the
// thread: if the thread ends, for whatever reason, the descriptor is closed.
#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>
#include <uv.h>

#include "addon.h"

enum { BATCH = 256 };

struct Poll {
  uv_poll_t handle;
  int epoll;
  napi_env env;
  napi_ref callback;
  napi_async_context context;
  napi_async_cleanup_hook_handle cleanup;
  bool *owned; // by descriptor
  size_t owned_capacity, owned_count;
};

// Calls back with (descriptor, events) pairs in one Int32Array.
static void on_ready(uv_poll_t *handle, int status, int events) {
  Poll *poll = (Poll *)handle;
  napi_env env = poll->env;
  struct epoll_event ready[BATCH];
  int count = epoll_wait(poll->epoll, ready, BATCH, 0);
  napi_handle_scope scope;
  if (count <= 0 || napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value memory, pairs, callback, global, error;
  int32_t *pair;
  if (napi_create_arraybuffer(env, 8 * count, (void **)&pair, &memory) == napi_ok &&
      napi_create_typedarray(env, napi_int32_array, 2 * count, memory, 0, &pairs) == napi_ok) {
    for (int i = 0; i < count; i++) {
      *pair++ = ready[i].data.fd;
      *pair++ = ready[i].events;
    }
    napi_get_reference_value(env, poll->callback, &callback);
    napi_get_global(env, &global);
    if (napi_make_callback(env, poll->context, global, callback, 1, &pairs, NULL) == napi_pending_exception &&
        napi_get_and_clear_last_exception(env, &error) == napi_ok) {
      napi_fatal_exception(env, error);
    }
  }
  napi_close_handle_scope(env, scope);
}

static void on_closed(uv_handle_t *handle) {
  Poll *poll = (Poll *)handle;
  close(poll->epoll);
  napi_remove_async_cleanup_hook(poll->cleanup);
  free(poll->owned);
  free(poll);
}

static void on_thread_end(napi_async_cleanup_hook_handle cleanup, void *data) {
  Poll *poll = data;
  for (size_t fd = 0; fd < poll->owned_capacity; fd++) {
    if (poll->owned[fd]) close(fd);
  }
  napi_delete_reference(poll->env, poll->callback);
  napi_async_destroy(poll->env, poll->context);
  uv_close((uv_handle_t *)poll, on_closed);
}

// (callback), once for each thread
BINDING(bind_start_poll) {
  Call call = begin(env, info);
  uv_loop_t *loop;
  if (refused(&call, !call.thread->poll && napi_get_uv_event_loop(env, &loop) == napi_ok)) return NULL;
  Poll *poll = calloc(1, sizeof *poll);
  if (!poll) return number(&call, -ENOMEM);
  poll->env = env;
  poll->epoll = epoll_create1(EPOLL_CLOEXEC);
  int error = poll->epoll < 0 ? -errno : uv_poll_init(loop, &poll->handle, poll->epoll);
  if (error) {
    if (poll->epoll >= 0) close(poll->epoll);
    free(poll);
    return number(&call, error);
  }
  napi_value name;
  napi_create_string_latin1(env, "wanopt:poll", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, NULL, name, &poll->context);
  napi_create_reference(env, call.args[0], 1, &poll->callback);
  napi_add_async_cleanup_hook(env, on_thread_end, poll, &poll->cleanup);
  uv_poll_start(&poll->handle, UV_READABLE, on_ready);
  uv_unref((uv_handle_t *)poll);
  call.thread->poll = poll;
  return number(&call, 0);
}

BINDING(bind_watch) {
  Call call = begin(env, info);
  size_t fd = integer(&call, 0, 0, INT32_MAX);
  Poll *poll = call.thread->poll;
  if (refused(&call, poll)) return NULL;
  if (fd >= poll->owned_capacity) {
    size_t capacity = 2 * fd + 64;
    bool *owned = realloc(poll->owned, capacity);
    if (!owned) return number(&call, -ENOMEM);
    memset(owned + poll->owned_capacity, 0, capacity - poll->owned_capacity);
    poll->owned = owned;
    poll->owned_capacity = capacity;
  }
  struct epoll_event interest = {EPOLLIN | EPOLLPRI | EPOLLOUT | EPOLLRDHUP | EPOLLET, {.fd = fd}};
  if (epoll_ctl(poll->epoll, EPOLL_CTL_ADD, fd, &interest)) return outcome(&call, -1);
  poll->owned[fd] = true;
  if (!poll->owned_count++) uv_ref((uv_handle_t *)poll);
  return number(&call, 0);
}

static void unwatch(Poll *poll, size_t fd) {
  if (!poll || fd >= poll->owned_capacity || !poll->owned[fd]) return;
  epoll_ctl(poll->epoll, EPOLL_CTL_DEL, fd, NULL);
  poll->owned[fd] = false;
  if (!--poll->owned_count) uv_unref((uv_handle_t *)poll);
}

BINDING(bind_unwatch) {
  Call call = begin(env, info);
  size_t fd = integer(&call, 0, 0, INT32_MAX);
  if (!refused(&call, true)) unwatch(call.thread->poll, fd);
  return NULL;
}

BINDING(bind_close) {
  Call call = begin(env, info);
  size_t fd = integer(&call, 0, 0, INT32_MAX);
  if (refused(&call, true)) return NULL;
  unwatch(call.thread->poll, fd);
  return outcome(&call, close(fd));
}

void export_poll(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {
      EXPORT("startPoll", bind_start_poll),
      EXPORT("watch", bind_watch),
      EXPORT("unwatch", bind_unwatch),
      EXPORT("close", bind_close),
  };
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
}
