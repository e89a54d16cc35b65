// A fleet of fixed-size Kalman filters in Eigen, with the Joseph update and the
// log-likelihood. It reads the problem that bench/filters writes, and prints the
// best CPU time and the numbers to check.
//
// usage: eigen FILE STATES VALUES SERIES STEPS REPEATS

#include <Eigen/Dense>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

template <int N, int M>
int run(const double *data, int series, int steps, int repeats) {
  using Square = Eigen::Matrix<double, N, N>;
  using Small = Eigen::Matrix<double, M, M>;
  using State = Eigen::Matrix<double, N, 1>;
  using Reading = Eigen::Matrix<double, M, 1>;
  // The file is by rows, and Eigen by columns.
  const Square F = Eigen::Map<const Square>(data).transpose();
  const Square Q = Eigen::Map<const Square>(data += N * N);
  const Eigen::Matrix<double, M, N> H = Eigen::Map<const Eigen::Matrix<double, N, M>>(data += N * N).transpose();
  const Small R = Eigen::Map<const Small>(data += N * M);
  const double *readings = data + M * M;

  struct Belief {
    State x = State::Zero();
    Square P = Square::Identity();
  };
  double best = INFINITY, loglik = 0, size = 0;
  for (int repeat = 0; repeat < repeats; repeat++) {
    std::vector<Belief> fleet(series);
    const double *z = readings;
    loglik = size = 0;
    const std::clock_t start = std::clock();
    for (int t = 0; t < steps; t++) {
      for (auto &[x, P] : fleet) {
        if (t > 0) {
          x = F * x;
          P = F * P * F.transpose() + Q;
        }
        const Reading v = Eigen::Map<const Reading>(z) - H * x;
        const Eigen::Matrix<double, N, M> PH = P * H.transpose();
        // At these sizes the closed-form inverse is quicker than a factorisation.
        const Small S = H * PH + R, precision = S.inverse();
        const Eigen::Matrix<double, N, M> K = PH * precision;
        const Square L = Square::Identity() - K * H;
        x += K * v;
        P = L * P * L.transpose() + K * R * K.transpose();
        loglik -= (M * std::log(2 * M_PI) + std::log(S.determinant()) + v.dot(precision * v)) / 2;
        z += M;
      }
    }
    best = std::fmin(best, double(std::clock() - start) / CLOCKS_PER_SEC);
    for (const auto &belief : fleet) size += belief.x.cwiseAbs().sum();
  }
  std::printf("{\"seconds\": %.9g, \"loglik\": %.17g, \"size\": %.17g}\n", best, loglik, size);
  return 0;
}

int main(int argc, char **argv) {
  if (argc != 7) return 2;
  const int n = std::atoi(argv[2]), m = std::atoi(argv[3]);
  const int series = std::atoi(argv[4]), steps = std::atoi(argv[5]), repeats = std::atoi(argv[6]);
  std::vector<double> data(2 * n * n + n * m + m * m + size_t(series) * steps * m);
  std::FILE *file = std::fopen(argv[1], "rb");
  if (!file || std::fread(data.data(), sizeof(double), data.size(), file) != data.size()) {
    std::fprintf(stderr, "cannot read %s\n", argv[1]);
    return 1;
  }
  if (n == 2 && m == 1) return run<2, 1>(data.data(), series, steps, repeats);
  if (n == 4 && m == 2) return run<4, 2>(data.data(), series, steps, repeats);
  if (n == 6 && m == 3) return run<6, 3>(data.data(), series, steps, repeats);
  std::fprintf(stderr, "no filter of %d states and %d values is compiled in\n", n, m);
  return 2;
}
