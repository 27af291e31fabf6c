// A growth model whose technology shock has stochastic volatility. Output is observed, without measurement error.
// Variables are logarithms.

var
  c          (long_name='Consumption')
  k          (long_name='Capital')
  y          (long_name='Output')
  z          (long_name='Technology')
  volatility (long_name='Log volatility of technology');
varexo e u;
parameters alpha beta delta rho sigma rho_volatility eta;

alpha = 0.33;  beta = 0.99;  delta = 0.025;
rho = 0.9;  sigma = 0.01;  rho_volatility = 0.95;  eta = 0.35;

model;
  [name='Saving']
  exp(-c) = beta*exp(-c(+1))*(alpha*exp(y(+1) - k) + 1 - delta);
  [name='Production']
  y = z + alpha*k(-1);
  [name='Resources']
  exp(k) = exp(y) - exp(c) + (1 - delta)*exp(k(-1));
  // squall sees from the solution that u does nothing but scale e, and so chooses the volatility filter.
  [name='Technology']
  z = rho*z(-1) + sigma*exp(volatility)*e;
  [name='Volatility, whose standard deviation is eta']
  volatility = rho_volatility*volatility(-1) + sqrt(1 - rho_volatility^2)*eta*u;
end;

steady_state_model;
  k = log(alpha/(1/beta - 1 + delta))/(1 - alpha);
  y = alpha*k;
  c = log(exp(y) - delta*exp(k));
  z = 0;
  volatility = 0;
end;

shocks;
  var e; stderr 1;
  var u; stderr 1;
end;

varobs y;

estimated_params;
  rho, beta_pdf, 0.7, 0.15;
  sigma, inv_gamma_pdf, 0.02, 0.02;
  rho_volatility, beta_pdf, 0.85, 0.1;
  eta, gamma_pdf, 0.25, 0.12;
end;

estimation(order=2);
