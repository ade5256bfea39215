/* A program computes one vector: values, Jacobian entries or Hessian entries.

   It adds into a buffer. The results are at slots from 0 up, the number 1 is at slot -1, and
   temporaries are below that. */
#ifndef EQTR_PROGRAM_H
#define EQTR_PROGRAM_H

#include <stddef.h>

enum { LANES = 128, ONE = -1 };
enum { VARIABLES, PARAMETERS, WEIGHTS, CONSTANTS, BUFFER, SPACE_COUNT };
enum { BLOCK_STEP, SUM_STEP, PRODUCT_STEP, OUTER_STEP };

/* A place in a space for each lane: start + stride * lane, or indices[start + lane]. */
typedef struct { int space, indexed, start, stride; } Column;

/* An operation on registers, each of which holds a number for every lane. */
typedef struct {
    int operation, result, left, right;
    double scale, other;
    Column column;
} Instruction;

/* buffer[target] += offset + the sum of coefficients[k] * space[sources[k]] */
typedef struct { int target, first, count; double offset; } Sum;

/* buffer[target] += scale * buffer[outer] * buffer[inner] */
typedef struct { int target, outer, inner, guarded; double scale; } Product;

/* The lower triangle of scale * buffer[weight] * g g' is added at slots[start], slots[start + 1]
   and so on, where g[i] = coefficients[first + i] * buffer[sources[first + i]]. */
typedef struct { int weight, first, count, start; double scale; } Outer;

/* A range of one kind of item. Instructions run on a range of lanes, and sums read a space. */
typedef struct { int level, kind, first, end, first_lane, lane_end, space; } Step;

typedef struct {
    const Instruction *instructions;
    const Sum *sums;
    const Product *products;
    const Outer *outers;
    const int *indices, *sources, *slots;
    const double *coefficients, *tables, *spaces[SPACE_COUNT];
    double *buffer, *scratch;
    const double **registers;
} Machine;

void run_steps(const Machine *machine, const Step *steps, ptrdiff_t count);

#endif
