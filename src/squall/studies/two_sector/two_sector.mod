// The two-sector New Keynesian model of the pandemic by Corrado, Grassi and Paolillo.
// Sector 2 is leisure and hospitality, and sector 1 is the rest. Goods of sector 1 are the numeraire.
// Every variable is a logarithm. The estimated parameters start at the paper's posterior means.
//
// With -D levels the lagged variables are carried as levels, so the second-order expansion is in those.
// -D onset=2020Q2 moves the first quarter in which large shocks are likely.

@#ifndef levels
  @#define levels = 0
@#endif
@#ifndef onset
  @#define onset = "2020Q1"
@#endif
@#define lagged = ["c1", "c2", "n1", "n2", "k1", "k2", "Y1", "Y2", "wage1", "wage2", "p2", "GDP", "invest", "C", "shadow"]

var
  c1 (long_name='Consumption, sector 1')                c2 (long_name='Consumption, sector 2')
  n1 (long_name='Hours, sector 1')                      n2 (long_name='Hours, sector 2')
  k1 (long_name='Capital, sector 1')                    k2 (long_name='Capital, sector 2')
  Y1 (long_name='Production, sector 1')                 Y2 (long_name='Production, sector 2')
  use1 (long_name='Utilisation, sector 1')              use2 (long_name='Utilisation, sector 2')
  rent1 (long_name='Rental rate, sector 1')             rent2 (long_name='Rental rate, sector 2')
  mu1 (long_name='Marginal utility, sector 1')          mu2 (long_name='Marginal utility, sector 2')
  wage1 (long_name='Real wage, sector 1')               wage2 (long_name='Real wage, sector 2')
  markup1 (long_name='Price markup, sector 1')          markup2 (long_name='Price markup, sector 2')
  wedge1 (long_name='Wage markup, sector 1')            wedge2 (long_name='Wage markup, sector 2')
  p2 (long_name='Relative price of sector 2')           infl (long_name='Inflation')
  GDP (long_name='Total output')                        invest (long_name='Investment')
  C (long_name='Total consumption')                     shadow (long_name='Shadow interest rate')
@#if levels
  @#for x in lagged
  @{x}_level
  @#endfor
@#endif

  az1 (long_name='Productivity, sector 1')              az2 (long_name='Productivity, sector 2')
  phi1 (long_name='Disutility of work, sector 1')       phi2 (long_name='Disutility of work, sector 2')
  aj (long_name='Taste for sector 2')                   azeta (long_name='Impatience')
  stance (long_name='Persistent policy stance')

  dy1 (long_name='Output growth, sector 1')             dy2 (long_name='Output growth, sector 2')
  dinv (long_name='Investment growth')                  dc (long_name='Consumption growth')
  dn1 (long_name='Hours growth, sector 1')              dn2 (long_name='Hours growth, sector 2')
  pi1 (long_name='Inflation, sector 1')                 pi2 (long_name='Inflation, sector 2')
  w1 (long_name='Wage inflation, sector 1')             w2 (long_name='Wage inflation, sector 2')
  r (long_name='Interest rate');

varexo
  e_z1 (long_name='Productivity, sector 1')             e_z2 (long_name='Productivity, sector 2')
  e_j (long_name='Demand for sector 2')                 e_zeta (long_name='Demand for both sectors')
  e_phi1 (long_name='Labour supply, sector 1')          e_phi2 (long_name='Labour supply, sector 2')
  e_s (long_name='Persistent monetary policy')          e_e (long_name='Temporary monetary policy');

parameters
  discount capital_share depreciation elasticity nu taste effort1 effort2 floor0 floor1 floor2 rho_phi2 rho_s
  habit_ratio (long_name='Habits of sector 2, relative to sector 1')
  h (long_name='Habits')
  th1 (long_name='Price rigidity, sector 1')            th2 (long_name='Price rigidity, sector 2')
  thw1 (long_name='Wage rigidity, sector 1')            thw2 (long_name='Wage rigidity, sector 2')
  rR (long_name='Taylor rule, inertia')                 rY (long_name='Taylor rule, output')
  rpi (long_name='Taylor rule, inflation')
  etau (long_name='Cost of utilisation')                etak (long_name='Cost of adjusting capital')
  rho_z1 (long_name='Persistence, productivity 1')      rho_z2 (long_name='Persistence, productivity 2')
  rho_j (long_name='Persistence, taste for sector 2')   rho_phi1 (long_name='Persistence, labour supply 1')
  rho_zeta (long_name='Persistence, impatience')
  psi_pre (long_name='Chance of large shocks before 2020')
  psi_post (long_name='Chance of large shocks in 2020');

// Calibrated (section 6.2). The last three give hours of 1 and 0.07 and a relative price of 0.78.
discount = 0.991;
capital_share = 0.35;
depreciation = 0.025;
elasticity = 1 + 1/0.15;
nu = 0.5;
rho_phi2 = 0.84;
rho_s = 0.975;
habit_ratio = 1;
taste = 0.0715;
effort1 = 0.643;
effort2 = 1.896;

// The smooth lower bound. The paper gives no coefficients: these are the least-squares quadratic for max(0, x)
// over net shadow rates x from -0.01 to 0.02.
floor0 = 0.14/81;
floor1 = 40/81;
floor2 = 2000/81;

// Estimated (Table 3).
h = 0.81;
th1 = 0.71;      th2 = 0.69;      thw1 = 0.79;    thw2 = 0.54;
rR = 0.57;       rY = 0.04;       rpi = 1.79;
etau = 0.93;     etak = 7.94;
rho_z1 = 0.98;   rho_z2 = 0.98;   rho_j = 0.99;   rho_phi1 = 0.29;   rho_zeta = 0.40;
psi_pre = 0.00014;
psi_post = 0.9803;

model;
@#for x in lagged
  @#if levels
  #@{x}_lag = log(@{x}_level(-1));
  @{x}_level = exp(@{x});
  @#else
  #@{x}_lag = @{x}(-1);
  @#endif
@#endfor

  // Rotemberg costs with the slopes that the Calvo probabilities imply.
  #price_cost1 = (elasticity - 1) * th1 / ((1 - th1) * (1 - discount*th1));
  #price_cost2 = (elasticity - 1) * th2 / ((1 - th2) * (1 - discount*th2));
  #wage_cost1 = (elasticity - 1) * thw1 / ((1 - thw1) * (1 - discount*thw1));
  #wage_cost2 = (elasticity - 1) * thw2 / ((1 - thw2) * (1 - discount*thw2));
  #steady_rent = 1/discount - 1 + depreciation;
  #use_curvature = etau / (1 - etau);
  #h2 = habit_ratio * h;

  #kernel = discount * exp(mu1(+1) - mu1);
  #growth1 = exp(k1 - k1_lag) - 1;
  #growth2 = exp(k2 - k2_lag) - 1;
  #use_cost1 = steady_rent * (exp(use1) - 1) * (1 + use_curvature/2 * (exp(use1) - 1));
  #use_cost2 = steady_rent * (exp(use2) - 1) * (1 + use_curvature/2 * (exp(use2) - 1));

  // Households
  [name='Marginal utility, sector 1']
  exp(mu1) * (1 - discount*h) / (1 - h)
    = exp(azeta) / (exp(c1) - h*exp(c1_lag)) - discount*h * exp(azeta(+1)) / (exp(c1(+1)) - h*exp(c1));
  [name='Marginal utility, sector 2']
  exp(mu2) * (1 - discount*h2) / (1 - h2)
    = exp(azeta + aj) / (exp(c2) - h2*exp(c2_lag)) - discount*h2 * exp(azeta(+1) + aj(+1)) / (exp(c2(+1)) - h2*exp(c2));
  [name='Choice between the sectors']
  p2 = mu2 - mu1;
  [name='Euler equation for bonds']
  kernel * exp(r - pi1(+1)) = 1;
  [name='Labour supply, sector 1']
  wage1 = wedge1 + azeta + phi1 + nu*n1 - mu1;
  [name='Labour supply, sector 2']
  wage2 = wedge2 + azeta + phi2 + nu*n2 - mu2;
  [name='Euler equation for capital, sector 1']
  1 + etak*growth1 = kernel * (exp(rent1(+1) + use1(+1)) + 1 - depreciation + etak/2 * (exp(k1(+1) - k1)^2 - 1));
  [name='Euler equation for capital, sector 2']
  1 + etak*growth2 = kernel * exp(p2(+1) - p2)
                     * (exp(rent2(+1) + use2(+1)) + 1 - depreciation + etak/2 * (exp(k2(+1) - k2)^2 - 1));
  [name='Utilisation, sector 1']
  exp(rent1) = steady_rent * (1 + use_curvature * (exp(use1) - 1));
  [name='Utilisation, sector 2']
  exp(rent2) = steady_rent * (1 + use_curvature * (exp(use2) - 1));

  // Firms and unions
  [name='Production, sector 1']
  Y1 = capital_share * (use1 + k1_lag) + (1 - capital_share) * (az1 + n1);
  [name='Production, sector 2']
  Y2 = capital_share * (use2 + k2_lag) + (1 - capital_share) * (az2 + n2);
  [name='Labour demand, sector 1']
  wage1 + markup1 = log(1 - capital_share) + Y1 - n1;
  [name='Labour demand, sector 2']
  wage2 + markup2 = log(1 - capital_share) + Y2 - n2;
  [name='Capital demand, sector 1']
  rent1 + markup1 = log(capital_share) + Y1 - use1 - k1_lag;
  [name='Capital demand, sector 2']
  rent2 + markup2 = log(capital_share) + Y2 - use2 - k2_lag;
  [name='Price Phillips curve, sector 1']
  price_cost1 * (exp(pi1) * (exp(pi1) - 1) - kernel * exp(Y1(+1) - Y1 + pi1(+1)) * (exp(pi1(+1)) - 1))
    = 1 - elasticity + elasticity / exp(markup1);
  [name='Price Phillips curve, sector 2']
  price_cost2 * (exp(pi2) * (exp(pi2) - 1) - kernel * exp(Y2(+1) - Y2 + pi2(+1)) * (exp(pi2(+1)) - 1))
    = 1 - elasticity + elasticity / exp(markup2);
  [name='Wage Phillips curve, sector 1']
  wage_cost1 * (exp(w1) * (exp(w1) - 1) - kernel * exp(2*w1(+1) - pi1(+1)) * (exp(w1(+1)) - 1))
    = exp(n1) * (1 - elasticity + elasticity / exp(wedge1));
  [name='Wage Phillips curve, sector 2']
  wage_cost2 * (exp(w2) * (exp(w2) - 1) - kernel * exp(2*w2(+1) - pi2(+1)) * (exp(w2(+1)) - 1))
    = exp(n2) * (1 - elasticity + elasticity / exp(wedge2));

  // Monetary policy. The stance is in percent: at its full size, inflation would move by 41% a quarter.
  [name='Taylor rule']
  shadow = rR * shadow_lag + (1 - rR) * (steady_state(shadow) + rpi*infl + rY * (GDP - GDP_lag)) - stance/100 + e_e;
  [name='Smooth lower bound']
  exp(r) = 1 + floor0 + (exp(shadow) - 1) * (floor1 + floor2 * (exp(shadow) - 1));

  // Markets and aggregates
  [name='Goods market, sector 1']
  exp(Y1) = exp(c1) + exp(invest) + use_cost1 + exp(p2) * use_cost2
            + price_cost1/2 * (exp(pi1) - 1)^2 * exp(Y1) + wage_cost1/2 * (exp(w1) - 1)^2 * exp(wage1 + n1)
            + etak/2 * (growth1^2 * exp(k1_lag) + growth2^2 * exp(p2 + k2_lag));
  [name='Goods market, sector 2']
  exp(Y2) = exp(c2) + price_cost2/2 * (exp(pi2) - 1)^2 * exp(Y2) + wage_cost2/2 * (exp(w2) - 1)^2 * exp(wage2 + n2);
  [name='Investment']
  exp(invest) = exp(k1_lag) * (growth1 + depreciation) + exp(p2 + k2_lag) * (growth2 + depreciation);
  [name='Total consumption']
  C = log(exp(c1) + exp(p2 + c2));
  [name='Total output']
  GDP = log(exp(Y1) + exp(p2 + Y2));
  [name='Inflation']
  infl = (exp(Y1) * pi1 + exp(p2 + Y2) * pi2) / exp(GDP);
  [name='Relative price']
  p2 = p2_lag + pi2 - pi1;

  // Exogenous processes
  [name='Productivity, sector 1']        az1 = rho_z1 * az1(-1) + e_z1;
  [name='Productivity, sector 2']        az2 = rho_z2 * az2(-1) + e_z2;
  [name='Taste for sector 2']            aj - log(taste) = rho_j * (aj(-1) - log(taste)) + e_j;
  [name='Impatience']                    azeta = rho_zeta * azeta(-1) + e_zeta;
  [name='Disutility of work, sector 1']  phi1 - log(effort1) = rho_phi1 * (phi1(-1) - log(effort1)) + e_phi1;
  [name='Disutility of work, sector 2']  phi2 - log(effort2) = rho_phi2 * (phi2(-1) - log(effort2)) + e_phi2;
  [name='Policy stance']                 stance = rho_s * stance(-1) + e_s;

  // Growth rates
  [name='Output growth, sector 1']       dy1 = Y1 - Y1_lag;
  [name='Output growth, sector 2']       dy2 = Y2 - Y2_lag;
  [name='Investment growth']             dinv = invest - invest_lag;
  [name='Consumption growth']            dc = C - C_lag;
  [name='Hours growth, sector 1']        dn1 = n1 - n1_lag;
  [name='Hours growth, sector 2']        dn2 = n2 - n2_lag;
  [name='Wage inflation, sector 1']      w1 = wage1 - wage1_lag + pi1;
  [name='Wage inflation, sector 2']      w2 = wage2 - wage2_lag + pi2;
end;

// Appendix B. Variables that are not set here are zero.
steady_state_model;
  gross_markup = elasticity / (elasticity - 1);
  markup1 = log(gross_markup);   markup2 = markup1;   wedge1 = markup1;   wedge2 = markup1;
  aj = log(taste);   phi1 = log(effort1);   phi2 = log(effort2);

  r = -log(discount);
  shadow = log(1 + (sqrt(floor1^2 + 4*floor2 * (exp(r) - 1 - floor0)) - floor1) / (2*floor2));
  rent1 = log(1/discount - 1 + depreciation);   rent2 = rent1;
  capital_output = capital_share / (gross_markup * exp(rent1));
  output_hours = capital_output^(capital_share / (1 - capital_share));
  labour_share = (1 - capital_share) / gross_markup^2;

  n2 = log(labour_share * taste / effort2) / (1 + nu);
  Y2 = n2 + log(output_hours);   k2 = Y2 + log(capital_output);   c2 = Y2;
  consumption_output = (1 - depreciation*capital_output) / (1 + depreciation*capital_output*taste);
  n1 = log(labour_share / (consumption_output * effort1)) / (1 + nu);
  Y1 = n1 + log(output_hours);   k1 = Y1 + log(capital_output);   c1 = Y1 + log(consumption_output);

  mu1 = -c1;   mu2 = aj - c2;   p2 = mu2 - mu1;
  wage1 = log((1 - capital_share) * output_hours / gross_markup);   wage2 = wage1;
  invest = log(depreciation * (exp(k1) + exp(p2 + k2)));
  C = log(exp(c1) + exp(p2 + c2));
  GDP = log(exp(Y1) + exp(p2 + Y2));
@#if levels
  @#for x in lagged
  @{x}_level = exp(@{x});
  @#endfor
@#endif
end;

varobs dy1 dy2 dinv dc dn1 dn2 pi1 pi2 w1 w2 r;

shocks;
  var e_z1; stderr 0.0069;     var e_z2; stderr 0.0347;
  var e_j; stderr 0.1025;      var e_zeta; stderr 0.0312;
  var e_phi1; stderr 0.0818;   var e_phi2; stderr 0.0277;
  var e_s; stderr 0.0325;      var e_e; stderr 0.0025;

  // Measurement errors for simulated samples. With data, the study uses 15% of each standard deviation before 2020.
  var dy1; stderr 0.0013;      var dy2; stderr 0.0039;
  var dinv; stderr 0.0053;     var dc; stderr 0.001;
  var dn1; stderr 0.0017;      var dn2; stderr 0.0069;
  var pi1; stderr 0.00075;     var pi2; stderr 0.0027;
  var w1; stderr 0.0011;       var w2; stderr 0.0015;
  var r; stderr 0.00076;
end;

large_shocks(scale=10);
  var e_z1 e_z2 e_j e_zeta e_phi1 e_phi2;
  probability psi_pre;
  periods @{onset}:2020Q3; probability psi_post;
end;

shock_groups;
  demand = e_j, e_zeta;
  supply = e_z1, e_z2, e_phi1, e_phi2;
  policy = e_s, e_e;
end;

// The priors of Table 3. The two probabilities have normal priors cut to (0, 1).
estimated_params;
  h,             0.81,    beta_pdf,      0.70, 0.10;
  th1,           0.71,    beta_pdf,      0.50, 0.10;
  th2,           0.69,    beta_pdf,      0.50, 0.10;
  thw1,          0.79,    beta_pdf,      0.50, 0.10;
  thw2,          0.54,    beta_pdf,      0.50, 0.10;
  rR,            0.57,    beta_pdf,      0.75, 0.10;
  rY,            0.04,    normal_pdf,    0.12, 0.05;
  rpi,           1.79,    normal_pdf,    2.00, 0.15;
  etau,          0.93,    beta_pdf,      0.50, 0.15;
  etak,          7.94,    gamma_pdf,     10.0, 2.50;
  rho_z1,        0.98,    beta_pdf,      0.50, 0.20;
  rho_z2,        0.98,    beta_pdf,      0.50, 0.20;
  rho_j,         0.99,    beta_pdf,      0.50, 0.20;
  rho_phi1,      0.29,    beta_pdf,      0.50, 0.20;
  rho_zeta,      0.40,    beta_pdf,      0.50, 0.20;
  stderr e_z1,   0.0069,  inv_gamma_pdf, 0.01, inf;
  stderr e_z2,   0.0347,  inv_gamma_pdf, 0.01, inf;
  stderr e_j,    0.1025,  inv_gamma_pdf, 0.01, inf;
  stderr e_zeta, 0.0312,  inv_gamma_pdf, 0.01, inf;
  stderr e_phi1, 0.0818,  inv_gamma_pdf, 0.01, inf;
  stderr e_phi2, 0.0277,  inv_gamma_pdf, 0.01, inf;
  stderr e_s,    0.0325,  inv_gamma_pdf, 0.01, inf;
  stderr e_e,    0.0025,  inv_gamma_pdf, 0.01, inf;
  psi_pre,       0.00014, 0, 1, normal_pdf, 0.00001, 0.0001;
  psi_post,      0.9803,  0, 1, normal_pdf, 0.99,    0.01;
end;

estimation(order=2);
