/* glibc's malloc on the trace that the allocator suite writes: pairs of slot and size. Prints nanoseconds per pair. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

int main(int argc, char **argv) {
  size_t live = atol(argv[2]), steps = atol(argv[3]), passes = atol(argv[4]);
  uint32_t *trace = malloc(steps * 8);
  void **slots = calloc(live, sizeof *slots);
  if (argc != 5 || fread(trace, 8, steps, fopen(argv[1], "rb")) != steps) return 1;
  struct timespec start, end;
  for (size_t pass = 0; pass <= passes; pass++) {
    if (pass == 1) clock_gettime(CLOCK_MONOTONIC, &start);
    for (size_t i = 0; i < steps; i++) {
      free(slots[trace[2 * i]]);
      slots[trace[2 * i]] = malloc(trace[2 * i + 1]);
    }
  }
  clock_gettime(CLOCK_MONOTONIC, &end);
  printf("{\"ns\":%f}\n", ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)) / (steps * passes));
  return 0;
}
