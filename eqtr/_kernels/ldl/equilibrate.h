/* The scaled copy of the matrix, and residuals against it. Both keep the caller's order of rows. */

INLINE int all_finite(const double *values, ptrdiff_t count) {
    int64_t bad = 0;
    for (ptrdiff_t k = 0; k < count; k++) bad |= !(fabs(values[k]) <= DBL_MAX);
    return !bad;
}

/* The end of a row's entries left of the diagonal. */
INLINE ptrdiff_t strict_end(const Pattern *lower, ptrdiff_t row) {
    ptrdiff_t end = lower->start[row + 1];
    return end - (end > lower->start[row] && lower->column[end - 1] == row);
}

/* Scale every row's largest entry to about one, or return zero if an entry is not finite.
 *
 * The variables take one step of Ruiz (2001), after which none of their entries can exceed one.
 * The constraints then take all the room that is left, and the variables what remains after that.
 * This does in three passes what Ruiz's iteration approaches in many.
 */
static int equilibrate(Factors *factors, const double *restrict hessian,
                       const double *restrict jacobian, const double *restrict given) {
    const Pattern lower = factors->layout.hessian, rows = factors->layout.jacobian;
    const ptrdiff_t n = lower.rows, m = rows.rows;
    double *restrict scaled_hessian = factors->entries;
    double *restrict scaled_jacobian = scaled_hessian + lower.start[n];
    double *restrict diagonal = scaled_jacobian + rows.start[m];
    double *restrict scale = factors->scale, *restrict largest = factors->residual;
    double *restrict in_jacobian = factors->solution;
    if (!all_finite(hessian, lower.start[n]) || !all_finite(jacobian, rows.start[m])) return 0;

    for (ptrdiff_t i = 0; i < n; i++) {
        const ptrdiff_t end = strict_end(&lower, i);
        diagonal[i] = given[i];
        if (end < lower.start[i + 1]) diagonal[i] += hessian[end], scaled_hessian[end] = 0;
        double peak = fabs(diagonal[i]);
        for (ptrdiff_t k = lower.start[i]; k < end; k++) {
            peak = larger(peak, fabs(hessian[k]));
            largest[lower.column[k]] = larger(largest[lower.column[k]], fabs(hessian[k]));
        }
        largest[i] = peak;
    }
    if (!all_finite(diagonal, n) || !all_finite(given + n, m)) return 0;
    for (ptrdiff_t k = 0; k < rows.start[m]; k++)
        largest[rows.column[k]] = larger(largest[rows.column[k]], fabs(jacobian[k]));
    for (ptrdiff_t i = 0; i < n; i++) {
        scale[i] = 1 / sqrt(largest[i] > 1e-200 ? largest[i] : 1);
        largest[i] = fabs(diagonal[i]) * scale[i] * scale[i];
        in_jacobian[i] = 0;
    }

    for (ptrdiff_t i = n; i < n + m; i++) scale[i] = sqrt(fabs(given[i]));
    for (ptrdiff_t i = 0; i < m; i++) {
        double peak = scale[n + i];
        for (ptrdiff_t k = rows.start[i]; k < rows.start[i + 1]; k++)
            peak = larger(peak, fabs(jacobian[k]) * scale[rows.column[k]]);
        const double factor = scale[n + i] = 1 / (peak > 1e-100 ? peak : 1);
        diagonal[n + i] = given[n + i] * factor * factor;
        for (ptrdiff_t k = rows.start[i]; k < rows.start[i + 1]; k++) {
            const double value = scaled_jacobian[k] = jacobian[k] * factor;
            in_jacobian[rows.column[k]] = larger(in_jacobian[rows.column[k]], fabs(value));
        }
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        const ptrdiff_t end = strict_end(&lower, i);
        double peak = largest[i];
        for (ptrdiff_t k = lower.start[i]; k < end; k++) {
            const double value = fabs(hessian[k]) * scale[i] * scale[lower.column[k]];
            peak = larger(peak, value);
            largest[lower.column[k]] = larger(largest[lower.column[k]], value);
        }
        largest[i] = peak;
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        const double peak = larger(sqrt(largest[i]), in_jacobian[i] * scale[i]);
        scale[i] /= peak > 1e-100 ? peak : 1;
        diagonal[i] = diagonal[i] * scale[i] * scale[i];
    }

    for (ptrdiff_t i = 0; i < n; i++) {
        const ptrdiff_t end = strict_end(&lower, i);
        for (ptrdiff_t k = lower.start[i]; k < end; k++)
            scaled_hessian[k] = hessian[k] * scale[i] * scale[lower.column[k]];
    }
    for (ptrdiff_t k = 0; k < rows.start[m]; k++) scaled_jacobian[k] *= scale[rows.column[k]];
    return 1;
}

/* The largest magnitude, or infinity if an entry is not finite. */
INLINE double peak_of(const double *values, ptrdiff_t count) {
    Lanes peaks = {0}, checks = {0};
    double peak = 0, check = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        peaks = larger_lanes(peaks, magnitudes(AT(values + i)));
        checks += AT(values + i);
    }
    for (; i < count; i++) peak = larger(peak, fabs(values[i])), check += values[i];
    return isfinite(check + lane_sum(checks)) ? larger(peak, largest_lane(peaks)) : INFINITY;
}

/* Leave the scaled residual of `solution` in `residual`, and return the backward error. */
static double residual(const Factors *factors, const double *top, const double *bottom) {
    const Pattern lower = factors->layout.hessian, rows = factors->layout.jacobian;
    const ptrdiff_t n = lower.rows, m = rows.rows;
    const double *restrict hessian = factors->entries;
    const double *restrict jacobian = hessian + lower.start[n];
    const double *restrict diagonal = jacobian + rows.start[m];
    const double *restrict solution = factors->solution;
    double *restrict out = factors->residual;
    for (ptrdiff_t i = 0; i < n; i++) out[i] = factors->scale[i] * top[i];
    for (ptrdiff_t i = 0; i < m; i++) out[n + i] = factors->scale[n + i] * bottom[i];
    const double given = peak_of(out, n + m);
    for (ptrdiff_t i = 0; i < n + m; i++) out[i] -= diagonal[i] * solution[i];
    for (ptrdiff_t i = 0; i < n; i++) {
        double total = 0;
        for (ptrdiff_t k = lower.start[i]; k < lower.start[i + 1]; k++) {
            total += hessian[k] * solution[lower.column[k]];
            out[lower.column[k]] -= hessian[k] * solution[i];
        }
        out[i] -= total;
    }
    for (ptrdiff_t i = 0; i < m; i++) {
        double total = 0;
        for (ptrdiff_t k = rows.start[i]; k < rows.start[i + 1]; k++) {
            total += jacobian[k] * solution[rows.column[k]];
            out[rows.column[k]] -= jacobian[k] * solution[n + i];
        }
        out[n + i] -= total;
    }
    const double worst = peak_of(out, n + m), found = peak_of(solution, n + m);
    if (worst == 0 || worst == INFINITY) return worst;
    /* The cap keeps a huge solution of a nearly singular system from passing as accurate. */
    return worst / (given + fmin(found, 1e6 * given));
}
