// Non-blocking socket calls, one to one. Each returns its result or minus errno.
#include <arpa/inet.h>
#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "addon.h"

typedef union {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
} Address;

static int descriptor(Call *call) { return integer(call, 0, 0, INT32_MAX); }
static int option(Call *call, int index) { return integer(call, index, 0, INT32_MAX); }

BINDING(bind_socket) {
  Call call = begin(env, info);
  int family = option(&call, 0), type = option(&call, 1), protocol = option(&call, 2);
  return refused(&call, true) ? NULL : outcome(&call, socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol));
}

// (fd, ip, port)
static napi_value with_address(napi_env env, napi_callback_info info, bool connecting) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  uint16_t port = htons(integer(&call, 2, 0, 65535));
  char text[INET6_ADDRSTRLEN + 1];
  if (refused(&call, napi_get_value_string_latin1(env, call.args[1], text, sizeof text, NULL) == napi_ok)) return NULL;
  Address to;
  memset(&to, 0, sizeof to);
  to.v4.sin_port = port; // at the same place in both families
  if (inet_pton(AF_INET, text, &to.v4.sin_addr) == 1) to.any.sa_family = AF_INET;
  else if (inet_pton(AF_INET6, text, &to.v6.sin6_addr) == 1) to.any.sa_family = AF_INET6;
  else return number(&call, -EINVAL);
  return outcome(&call, connecting ? connect(fd, &to.any, sizeof to) : bind(fd, &to.any, sizeof to));
}

BINDING(bind_bind) { return with_address(env, info, false); }
BINDING(bind_connect) { return with_address(env, info, true); }

// (fd, sockaddr)
BINDING(bind_bind_to) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  Array address = array(&call, 1, napi_uint8_array);
  return refused(&call, true) ? NULL : outcome(&call, bind(fd, address.data, address.length));
}

// (fd, bytes, sockaddr)
BINDING(bind_send_to) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  Array bytes = array(&call, 1, napi_uint8_array), address = array(&call, 2, napi_uint8_array);
  if (refused(&call, true)) return NULL;
  return outcome(&call, sendto(fd, bytes.data, bytes.length, MSG_NOSIGNAL, address.data, address.length));
}

// (fd, remote) gives {host, port}
BINDING(bind_address) {
  Call call = begin(env, info);
  int fd = descriptor(&call), remote = option(&call, 1);
  if (refused(&call, true)) return NULL;
  Address at;
  socklen_t length = sizeof at;
  if (remote ? getpeername(fd, &at.any, &length) : getsockname(fd, &at.any, &length)) return outcome(&call, -1);
  char text[INET6_ADDRSTRLEN] = "";
  if (at.any.sa_family == AF_INET) inet_ntop(AF_INET, &at.v4.sin_addr, text, sizeof text);
  else if (IN6_IS_ADDR_V4MAPPED(&at.v6.sin6_addr)) inet_ntop(AF_INET, at.v6.sin6_addr.s6_addr + 12, text, sizeof text);
  else inet_ntop(AF_INET6, &at.v6.sin6_addr, text, sizeof text);
  napi_value result = NULL, host = NULL;
  napi_create_object(env, &result);
  napi_create_string_latin1(env, text, NAPI_AUTO_LENGTH, &host);
  napi_set_named_property(env, result, "host", host);
  napi_set_named_property(env, result, "port", number(&call, ntohs(at.v4.sin_port)));
  return result;
}

BINDING(bind_listen) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  return refused(&call, true) ? NULL : outcome(&call, listen(fd, SOMAXCONN));
}

BINDING(bind_accept) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  return refused(&call, true) ? NULL : outcome(&call, accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

// (fd, bytes, at, length, flags)
static napi_value transfer(napi_env env, napi_callback_info info, bool sending) {
  Call call = begin(env, info);
  int fd = descriptor(&call), flags = option(&call, 4);
  Array bytes = array(&call, 1, napi_uint8_array);
  size_t at = integer(&call, 2, 0, bytes.length), length = integer(&call, 3, 0, bytes.length - at);
  if (refused(&call, true)) return NULL;
  uint8_t *from = (uint8_t *)bytes.data + at;
  return outcome(&call, sending ? send(fd, from, length, flags | MSG_NOSIGNAL) : recv(fd, from, length, flags));
}

BINDING(bind_send) { return transfer(env, info, true); }
BINDING(bind_recv) { return transfer(env, info, false); }

// (fd, bytes, at, length, queued) is a `recv` that also sets queued[0] to the bytes that are left, or to -1 if the kernel
// does not say. It does so on a socket with TCP_INQ.
BINDING(bind_recv_counting) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  Array bytes = array(&call, 1, napi_uint8_array), queued = array(&call, 4, napi_int32_array);
  size_t at = integer(&call, 2, 0, bytes.length), length = integer(&call, 3, 0, bytes.length - at);
  if (refused(&call, queued.length == 1)) return NULL;
  union {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int32_t))];
  } control;
  struct iovec into = {(uint8_t *)bytes.data + at, length};
  struct msghdr message = {.msg_iov = &into, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  ssize_t result = recvmsg(fd, &message, 0);
  struct cmsghdr *first = result > 0 ? CMSG_FIRSTHDR(&message) : NULL;
  *(int32_t *)queued.data = -1;
  if (first && first->cmsg_level == IPPROTO_TCP && first->cmsg_type == TCP_CM_INQ) {
    memcpy(queued.data, CMSG_DATA(first), sizeof(int32_t));
  }
  return outcome(&call, result);
}

// (fd) gives the events of reading that hold just now. They have the same bits as those of epoll.
BINDING(bind_readiness) {
  Call call = begin(env, info);
  struct pollfd one = {descriptor(&call), POLLIN | POLLPRI, 0};
  if (refused(&call, true)) return NULL;
  int result;
  do result = poll(&one, 1, 0);
  while (result < 0 && errno == EINTR);
  return outcome(&call, result < 0 ? -1 : one.revents);
}

BINDING(bind_at_mark) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  return refused(&call, true) ? NULL : outcome(&call, sockatmark(fd));
}

BINDING(bind_shutdown) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  return refused(&call, true) ? NULL : outcome(&call, shutdown(fd, SHUT_WR));
}

BINDING(bind_unacknowledged) {
  Call call = begin(env, info);
  int fd = descriptor(&call), bytes = 0;
  return refused(&call, true) ? NULL : outcome(&call, ioctl(fd, SIOCOUTQ, &bytes) ? -1 : bytes);
}

// (fd, level, name, value)
static napi_value with_option(napi_env env, napi_callback_info info, bool setting) {
  Call call = begin(env, info);
  int fd = descriptor(&call), level = option(&call, 1), name = option(&call, 2);
  Array value = array(&call, 3, napi_uint8_array);
  socklen_t length = value.length;
  if (refused(&call, true)) return NULL;
  return outcome(&call, setting ? setsockopt(fd, level, name, value.data, length) : getsockopt(fd, level, name, value.data, &length));
}

BINDING(bind_setsockopt) { return with_option(env, info, true); }
BINDING(bind_getsockopt) { return with_option(env, info, false); }

#define CONSTANT(name) {#name, name}
static const struct {
  const char *name;
  int value;
} CONSTANTS[] = {
    CONSTANT(AF_INET), CONSTANT(AF_INET6), CONSTANT(SOCK_STREAM), CONSTANT(MSG_PEEK),
    CONSTANT(SOL_SOCKET), CONSTANT(SO_ERROR), CONSTANT(SO_KEEPALIVE), CONSTANT(SO_LINGER), CONSTANT(SO_REUSEADDR),
    CONSTANT(IPPROTO_TCP), CONSTANT(TCP_CONGESTION), CONSTANT(TCP_KEEPIDLE), CONSTANT(TCP_NODELAY),
    CONSTANT(TCP_NOTSENT_LOWAT), CONSTANT(IPPROTO_IPV6), CONSTANT(IPV6_V6ONLY),
    CONSTANT(AF_NETLINK), CONSTANT(AF_PACKET), CONSTANT(SOCK_RAW), CONSTANT(SO_MARK), CONSTANT(SO_RCVBUF),
    CONSTANT(SO_RCVBUFFORCE), CONSTANT(TCP_KEEPCNT), CONSTANT(TCP_KEEPINTVL), CONSTANT(TCP_MAXSEG),
    CONSTANT(IPPROTO_IP), CONSTANT(IP_TRANSPARENT), CONSTANT(IPV6_TRANSPARENT),
    CONSTANT(IP_TOS), CONSTANT(IPV6_TCLASS), CONSTANT(SO_PRIORITY), CONSTANT(TCP_INFO), CONSTANT(SOCK_DGRAM),
    CONSTANT(IP_MTU_DISCOVER), CONSTANT(IP_PMTUDISC_PROBE), CONSTANT(IPV6_MTU_DISCOVER), CONSTANT(IPV6_PMTUDISC_PROBE),
    CONSTANT(SO_SNDBUF), CONSTANT(SO_SNDBUFFORCE), CONSTANT(AF_UNIX), CONSTANT(SO_BINDTODEVICE),
    CONSTANT(EPOLLIN), CONSTANT(EPOLLOUT), CONSTANT(EPOLLERR), CONSTANT(EPOLLHUP), CONSTANT(EPOLLRDHUP),
    CONSTANT(EPOLLPRI), CONSTANT(MSG_OOB), CONSTANT(SO_OOBINLINE), CONSTANT(TCP_INQ),
};

void export_sockets(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {
      EXPORT("socket", bind_socket),         EXPORT("bind", bind_bind),
      EXPORT("connect", bind_connect),       EXPORT("address", bind_address),
      EXPORT("listen", bind_listen),         EXPORT("accept", bind_accept),
      EXPORT("send", bind_send),             EXPORT("recv", bind_recv),
      EXPORT("shutdown", bind_shutdown),     EXPORT("unacknowledged", bind_unacknowledged),
      EXPORT("bindTo", bind_bind_to),        EXPORT("sendTo", bind_send_to),
      EXPORT("setsockopt", bind_setsockopt), EXPORT("getsockopt", bind_getsockopt),
      EXPORT("readiness", bind_readiness),   EXPORT("recvCounting", bind_recv_counting),
      EXPORT("atMark", bind_at_mark),
  };
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
  for (size_t i = 0; i < sizeof CONSTANTS / sizeof CONSTANTS[0]; i++) {
    napi_value value;
    napi_create_int32(env, CONSTANTS[i].value, &value);
    napi_set_named_property(env, exports, CONSTANTS[i].name, value);
  }
}
