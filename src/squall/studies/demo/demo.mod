// A small nonlinear New Keynesian model: a template for your own.
//
// Households choose consumption and hours, firms pay a quadratic cost to change prices, and the central bank
// follows a Taylor rule. Quantities are divided by a trend that grows at a constant rate. Shocks are in percent.
// The file is valid for Dynare too: large shocks are added from outside, with `--large-shocks all`.

var
  c             (long_name='Consumption')
  y             (long_name='Output')
  mc            (long_name='Real marginal cost')
  pi            (long_name='Gross inflation over its target')
  R             (long_name='Gross policy rate over its steady state')
  d             (long_name='Demand, percent')
  a             (long_name='Productivity, percent')
  output_growth (long_name='Output growth, percent a quarter')
  inflation     (long_name='Core inflation, percent a year')
  policy_rate   (long_name='Federal funds rate, percent a year');

varexo
  e_demand (long_name='Demand shock')
  e_supply (long_name='Supply shock')
  e_policy (long_name='Monetary policy shock');

parameters
  epsilon    (long_name='Elasticity of substitution between goods')
  nu         (long_name='Inverse Frisch elasticity')
  kappa      (long_name='Slope of the Phillips curve')
  phi_pi     (long_name='Policy response to inflation')
  phi_y      (long_name='Policy response to the output gap')
  rho_R      (long_name='Policy inertia')
  rho_d      (long_name='Persistence of demand')
  rho_a      (long_name='Persistence of productivity')
  growth     (long_name='Trend growth, percent a quarter')
  target     (long_name='Inflation target, percent a year')
  real_rate  (long_name='Steady-state real rate, percent a year');

epsilon = 6;  nu = 1;  kappa = 0.05;
phi_pi = 2;  phi_y = 0.15;  rho_R = 0.8;
rho_d = 0.9;  rho_a = 0.95;
growth = 0.65;  target = 2.7;  real_rate = 1;

model;
  # beta = exp(-real_rate/400);                 // the discount factor, net of trend growth
  # cost = (epsilon - 1)*(1 + nu)/kappa;        // the cost of changing prices that gives the slope kappa
  # discount = beta*exp((d(+1) - d)/100)*c/c(+1);
  # gap = y/exp(a/100);                         // output over its level with flexible prices

  [name='Euler equation']
  1 = exp(real_rate/400)*discount*R/pi(+1);

  [name='Labour market']
  mc = (epsilon - 1)/epsilon*c/exp(a/100)*gap^nu;

  [name='Phillips curve']
  cost*(pi - 1)*pi = 1 - epsilon + epsilon*mc + cost*discount*(pi(+1) - 1)*pi(+1)*y(+1)/y;

  [name='Goods market']                         // the cost of changing prices is paid to households
  y = c;

  [name='Taylor rule']
  R = R(-1)^rho_R*(pi^phi_pi*gap^phi_y)^(1 - rho_R)*exp(e_policy/100);

  [name='Demand']
  d = rho_d*d(-1) + e_demand;

  [name='Productivity']
  a = rho_a*a(-1) + e_supply;

  [name='Observed output growth']
  output_growth = growth + 100*log(y/y(-1));

  [name='Observed inflation']
  inflation = target + 400*log(pi);

  [name='Observed policy rate']
  policy_rate = target + real_rate + 400*log(R);
end;

steady_state_model;
  c = 1;  y = 1;  mc = (epsilon - 1)/epsilon;  pi = 1;  R = 1;  d = 0;  a = 0;
  output_growth = growth;  inflation = target;  policy_rate = target + real_rate;
end;

varobs output_growth inflation policy_rate;

shocks;
  var e_demand;  stderr 1.5;
  var e_supply;  stderr 0.7;
  var e_policy;  stderr 0.1;
  // Measurement errors
  var output_growth;  stderr 0.15;
  var inflation;      stderr 0.4;
  var policy_rate;    stderr 0.1;
end;

estimated_params;
  // name           shape          mean   standard deviation
  kappa,            gamma_pdf,     0.05,  0.03;
  phi_pi,           gamma_pdf,     2,     0.25;
  phi_y,            gamma_pdf,     0.15,  0.08;
  rho_R,            beta_pdf,      0.8,   0.08;
  rho_d,            beta_pdf,      0.85,  0.08;
  rho_a,            beta_pdf,      0.9,   0.05;
  growth,           normal_pdf,    0.65,  0.1;
  target,           normal_pdf,    2.5,   0.5;
  real_rate,        gamma_pdf,     1,     0.5;
  stderr e_demand,  inv_gamma_pdf, 1.5,   0.75;
  stderr e_supply,  inv_gamma_pdf, 0.7,   0.35;
  stderr e_policy,  inv_gamma_pdf, 0.12,  0.06;
end;

estimation(datafile='us.csv', order=2);
