/* Preloaded into each JVM, this turns a bind to every IPv4 interface into a bind to loopback.
 * Beam's Java gRPC servers ignore the host that they are given, and run code for any caller. */
#include <arpa/inet.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int descriptor, const struct sockaddr *address, socklen_t length) {
  struct sockaddr_in narrowed;
  if (address != NULL && length >= sizeof narrowed && address->sa_family == AF_INET) {
    memcpy(&narrowed, address, sizeof narrowed);
    if (narrowed.sin_addr.s_addr == htonl(INADDR_ANY)) {
      narrowed.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
      return syscall(SYS_bind, descriptor, &narrowed, sizeof narrowed);
    }
  }
  return syscall(SYS_bind, descriptor, address, length);
}
