cpdef double largest_move(variables, start, sizes) except? -1
cpdef double distance_outside(values, lower, upper) except? -1
