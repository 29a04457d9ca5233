/* Lets a test speak to tso. It needs no library, and the program still runs natively. */
#ifndef TSO_H
#define TSO_H

#include <stdbool.h>

/* A request is a NOP whose displacement names it, so a processor leaves the result at 0. It is no
   fence, for the compiler or the processor. */
#if defined(__x86_64__) && defined(__GNUC__)
#define TSO_REQUEST_(name, argument, result) \
  __asm__ __volatile__(".byte 0x0f, 0x1f, 0x80\n\t.long " #name : "+a"(result) : "D"(argument))
#else
#define TSO_REQUEST_(name, argument, result) ((void)(argument))
#endif

/* Under tso, every value below n, which is at most 65536. Natively, and if n is 0, it is 0. */
static __inline__ unsigned tso_choose(unsigned n) {
  unsigned value = 0;
  TSO_REQUEST_(0x74736f01, n, value);
  return value;
}

/* Under tso, drops the run unless the condition holds. Natively, nothing. */
static __inline__ void tso_assume(bool holds) {
  unsigned unused = 0;
  TSO_REQUEST_(0x74736f02, (unsigned)holds, unused);
  (void)unused;
}

/* Whether the program runs under tso, so that a test can shorten its loops. */
static __inline__ bool tso_running(void) {
  unsigned is_running = 0;
  TSO_REQUEST_(0x74736f03, 0u, is_running);
  return is_running != 0;
}

#endif
