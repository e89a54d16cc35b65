package kalmanflow;

import java.nio.ByteBuffer;

/** One entity's Kalman filter for model.yaml, on primitive arrays that are reused. */
final class Track {
    static final String[] STATES = {"east", "v_east", "north", "v_north"};
    private static final int N = 4;
    private static final double DENSITY = 0.1;
    private static final double SENSOR_NOISE = 4;
    private static final double[] PRIOR = {1e6, 100, 1e6, 100};
    private static final double LOG_TWO_PI = Math.log(2 * Math.PI);

    final double[] mean = new double[N];
    final double[][] covariance = new double[N][N];
    private final double[] column = new double[N];
    long millis;
    long seq;
    double logLikelihood;
    double nis;

    /** Takes up a stored state, or the prior at the given time if there is none. */
    void load(byte[] stored, long firstMillis) {
        ByteBuffer in = stored == null ? null : ByteBuffer.wrap(stored);
        millis = in == null ? firstMillis : in.getLong();
        seq = in == null ? 0 : in.getLong();
        for (int i = 0; i < N; i++) {
            mean[i] = in == null ? 0 : in.getDouble();
            for (int j = 0; j <= i; j++) {
                covariance[i][j] = covariance[j][i] = in != null ? in.getDouble() : i == j ? PRIOR[i] : 0;
            }
        }
    }

    byte[] save() {
        ByteBuffer out = ByteBuffer.allocate(8 * (2 + N + N * (N + 1) / 2)).putLong(millis).putLong(seq);
        for (int i = 0; i < N; i++) {
            out.putDouble(mean[i]);
            for (int j = 0; j <= i; j++) {
                out.putDouble(covariance[i][j]);
            }
        }
        return out.array();
    }

    void apply(long atMillis, double x, double y) {
        predict((atMillis - millis) / 1000.0);
        logLikelihood = nis = 0;
        update(0, x);
        update(2, y);
        millis = atMillis;
        seq++;
    }

    private void predict(double dt) {
        for (int p = 0; p < N; p += 2) {
            mean[p] += dt * mean[p + 1];
            for (int j = 0; j < N; j++) {
                covariance[p][j] += dt * covariance[p + 1][j];
            }
            for (int i = 0; i < N; i++) {
                covariance[i][p] += dt * covariance[i][p + 1];
            }
            covariance[p][p] += DENSITY * dt * dt * dt / 3;
            covariance[p][p + 1] += DENSITY * dt * dt / 2;
            covariance[p + 1][p] += DENSITY * dt * dt / 2;
            covariance[p + 1][p + 1] += DENSITY * dt;
        }
    }

    private void update(int state, double reading) {
        double residual = reading - mean[state];
        double variance = covariance[state][state] + SENSOR_NOISE;
        System.arraycopy(covariance[state], 0, column, 0, N);
        for (int i = 0; i < N; i++) {
            double gain = column[i] / variance;
            mean[i] += gain * residual;
            for (int j = 0; j < N; j++) {
                covariance[i][j] -= gain * column[j];
            }
        }
        double square = residual * residual / variance;
        nis += square;
        logLikelihood -= (LOG_TWO_PI + Math.log(variance) + square) / 2;
    }
}
