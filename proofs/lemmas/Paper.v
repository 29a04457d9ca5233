(** The valid executions of TPHOLs are those that have x86-TSO's times. *)

From TSO Require Export Structures TsoTimes.
From TSO Require Import Basics Linearise.

Section Paper.
  Variables (sys : system) (G : list op).
  Hypothesis ordered : in_program_order G.
  Notation E := (structure_of G).

  Local Hint Unfold part : core.

  Definition agrees (t : op → nat) (Y : execution_witness) :=
    ∀ a b x y, In a G → In b G → part a x → part b y →
      (mo Y x y ↔ t a < t b ∨ a = b ∧ x = read_of a ∧ y = write_of a).

  Section Agreement.
    Context {t : op → nat} {Y : execution_witness} (agreed : agrees t Y).

    Lemma mo_of_writes a b : In a G → In b G → writing a = true → writing b = true →
      (mo Y (write_of a) (write_of b) ↔ t a < t b).
    Proof. intros. rewrite (agreed a b) by auto. intuition discriminate. Qed.

    Lemma visible_iff r x : In r G → reading r = true →
      (visible_writes E Y (read_of r) x ↔ ∃ w, x = write_of w ∧ sees G t r w).
    Proof.
      intros ? ?. unfold visible_writes, union, previous_writes, sees, write_to. split.
      - intros [((w & ? & ? & ->)%in_writes & edge & [= ?])
               |((w & ? & ? & ->)%in_writes & edge & [= ?])];
          exists w; [rewrite (agreed w r) in edge by auto
                    | rewrite (@po_of_parts G ordered w r) in edge by auto]; intuition discriminate.
      - intros (w & -> & (? & ? & same) & seen).
        rewrite (agreed w r), (@po_of_parts G ordered w r), in_writes by auto.
        assert (loc (write_of w) = loc (read_of r)) by (cbn; now rewrite same).
        destruct seen; [left | right]; eauto 7.
    Qed.

    Lemma maximal_iff r w : In r G → reading r = true → In w G → writing w = true →
      (maximal_elements (visible_writes E Y (read_of r)) (mo Y) (write_of w) ↔
       newest_seen G t r (Some w)).
    Proof.
      intros ? ? ? ?. unfold maximal_elements. setoid_rewrite visible_iff; trivial. split.
      - intros [(w' & same & seen) newest]. pose proof seen as [(? & ? & _) _].
        assert (w = w') as <- by (apply (@same_part G ordered w w' (write_of w)); auto).
        split; trivial. intros w' seen'. pose proof seen' as [(? & ? & _) _].
        apply Nat.nlt_ge. intros later. enough (w = w') by (subst; lia).
        apply (@same_part G ordered w w' (write_of w)); auto. right. split; trivial.
        apply newest; [eauto | now apply mo_of_writes].
      - intros [seen newest]. split; [eauto|]. intros ? (w' & -> & seen') later.
        pose proof seen' as [(? & ? & _) _]. apply mo_of_writes in later; trivial.
        apply newest in seen'. lia.
    Qed.
  End Agreement.

  Section FromPaper.
    Variable Y : execution_witness.
    Hypotheses (valid : valid_execution E Y) (linear : total (mo Y) (mem_accesses E))
               (starts : starts_as sys (initial_state Y)).
    Let order := mo_partial_order E Y valid.

    Definition main (e : op) := if writing e then write_of e else read_of e.
    Definition ranked (e : op) := rank E (memory_order Y) (main e).

    Lemma main_part e : accessing e → part e (main e).
    Proof. unfold main, accessing, part. destruct (writing e); intuition discriminate. Qed.

    (** Nothing comes between the read and the write of an update. *)
    Lemma parts_together a b x x' y : In a G → In b G → a ≠ b → part a x → part a x' → part b y →
      (mo Y x y → mo Y x' y) ∧ (mo Y y x → mo Y y x').
    Proof.
      intros ? ? other px px' py.
      assert (x = x' ∨ reading a = true ∧ writing a = true) as [<-|[]];
        [destruct px as [[? ->]|[? ->]], px' as [[? ->]|[? ->]]; auto | easy|].
      pose proof (@order_asymmetric _ _ _ x y order).
      destruct (mo_atomicity E Y valid (events_of a)) with (e := y) as [all|all].
      - apply in_atomicity. eauto.
      - now apply (part_access (e := b)).
      - intros ?. apply part_event in py as [].
        now apply other, (@same_instruction G ordered a b y y).
      - enough (mo Y y x ∧ mo Y y x') by tauto.
        split; apply all; (now apply part_event) || now apply (part_access (e := a)).
      - enough (mo Y x y ∧ mo Y x' y) by tauto.
        split; apply all; (now apply part_event) || now apply (part_access (e := a)).
    Qed.

    Lemma ranked_rises a b x y : In a G → In b G → a ≠ b → part a x → part b y →
      mo Y x y → ranked a < ranked b.
    Proof.
      intros ? ? ? px py edge. apply (rank_lt order (λ _ access, proj1 access)).
      pose proof (main_part a (part_accessing px)). pose proof (main_part b (part_accessing py)).
      apply (parts_together b a y (main b) (main a)); auto.
      now apply (parts_together a b x (main a) y).
    Qed.

    Lemma parts_ordered a b x y :
      In a G → In b G → a ≠ b → part a x → part b y → mo Y x y ∨ mo Y y x.
    Proof.
      intros in_a in_b other px py.
      destruct (linear x (part_access in_a px) y (part_access in_b py)) as [<-|]; trivial.
      now destruct other; apply (@same_part G ordered a b x).
    Qed.

    Lemma ranked_agrees : agrees ranked Y.
    Proof.
      intros a b x y ? ? px py. destruct (eq_dec a b) as [<-|other].
      - assert (reading a = true → writing a = true → mo Y (read_of a) (write_of a)) as inner.
        { intros. apply (mo_po_read_access E Y valid);
            [apply in_mem_reads; eauto | apply (part_access (e := a)); auto|].
          apply (@po_of_parts G ordered a a); auto. }
        pose proof (order_irreflexive _ _ order x). pose proof (@order_asymmetric _ _ _ x y order).
        destruct px as [[? ->]|[? ->]], py as [[? ->]|[? ->]]; intuition (discriminate || lia).
      - split; [eauto using ranked_rises|]. intros [?|[]]; [|easy].
        destruct (parts_ordered a b x y) as [|back]; trivial.
        apply (ranked_rises b a) in back; auto. lia.
    Qed.

    Lemma ranked_kept a b : accessing a → accessing b → tso_order G a b → ranked a < ranked b.
    Proof.
      assert (∀ a b, In a G → In b G → po a b → accessing a → accessing b →
                reading a = true ∨ writing b = true → ranked a < ranked b) as direct.
      { clear a b. intros a b ? ? later access_a pb%main_part kinds.
        assert (a ≠ b) by (intros ->; now apply op_po_irreflexive in later).
        destruct (bool_dec (reading a) true).
        - apply (ranked_rises a b (read_of a) (main b)); auto. apply (mo_po_read_access E Y valid);
            [apply in_mem_reads; eauto | now apply (part_access (e := b))|].
          apply (@po_of_parts G ordered a b); auto.
        - destruct access_a, kinds; try easy.
          apply (ranked_rises a b (write_of a) (write_of b)); auto.
          apply (mo_po_write_write E Y valid); [apply in_mem_writes; eauto ..|].
          apply (@po_of_parts G ordered a b); auto. }
      intros access_a access_b (? & ? & later & why).
      assert (reading a = true ∨ writing b = true ∨ writing a = true ∧ reading b = true ∧
                ∃ m, In m G ∧ drains m = true ∧ po a m ∧ po m b)
        as [|[|(? & ? & m & ? & full & ? & ?)]]; auto.
      { revert access_a access_b why. generalize (∃ m, In m G ∧ drains m = true ∧ po a m ∧ po m b).
        clear.
        intros P. unfold accessing, overtakes_stores, drains, reading, writing.
        destruct (kind a), (kind b); auto; intuition discriminate. }
      assert (reading m = true ∧ writing m = true ∨ kind m = Fence Mfence) as [[]|fence].
      { revert full. clear. unfold drains. by_op_kind. }
      { transitivity (ranked m); apply direct; unfold accessing; auto. }
      assert (In (event_of m 0 (Barrier Mfence)) (events_of m)) as in_m
        by (unfold events_of; rewrite fence; now left).
      apply (ranked_rises a b (write_of a) (read_of b)); auto.
      { intros ->. now apply op_po_irreflexive in later. }
      apply (mo_po_mfence E Y valid) with (ef := event_of m 0 (Barrier Mfence));
        [apply in_mem_writes; eauto | apply in_mem_reads; eauto
        | split; [apply in_events|]; eauto |].
      split; [apply (@po_of_events G ordered a m) | apply (@po_of_events G ordered m b)]; auto;
        apply part_event; auto.
    Qed.

    Definition execution_of_paper := {|
      source r := find (λ w, writing w && member (write_of w, read_of r) (rfmap Y)) G;
      co w1 w2 := rivals G w1 w2 ∧ mo Y (write_of w1) (write_of w2)
    |}.

    Lemma paper_source r : In r G → reading r = true →
      newest_seen G ranked r (source execution_of_paper r) ∧
      loaded r = value_from sys (target r) (source execution_of_paper r).
    Proof.
      intros ? ?. simpl. destruct (find _ G) as [w|] eqn:found.
      - apply find_some in found as [? [? edge%decides_member]%andb_prop]. split.
        + apply (maximal_iff ranked_agrees); trivial.
          exact (check_rfmap_written E Y valid _ _ edge).
        + now destruct (reads_from_map_candidates E Y valid _ _ edge) as (_ & _ & _ & [= ?]).
      - destruct (check_rfmap_initial E Y valid (read_of r)) as [(l & [= <-] & value) nothing].
        + apply in_reads. eauto.
        + intros [x edge]. pose proof (reads_from_map_candidates E Y valid _ _ edge)
            as (_ & (w & listed & write & ->)%in_writes & _).
          apply (find_none _ _ found) in listed. apply decides_member in edge.
          now rewrite write, edge in listed.
        + split; [|rewrite starts in value; now injection value].
          intros w ?. apply (nothing (write_of w)), (visible_iff ranked_agrees); eauto.
    Qed.

    Lemma paper_times : tso_times sys G ranked execution_of_paper.
    Proof.
      split; [split; try apply paper_source | exact ranked_kept].
      - intros a b ? ? pa%main_part pb%main_part same. destruct (eq_dec a b); trivial.
        destruct (parts_ordered a b (main a) (main b)) as [edge|edge]; trivial;
          [apply (ranked_rises a b) in edge | apply (ranked_rises b a) in edge]; auto; lia.
      - intros e w ? ? (? & write & _) ?. apply ranked_kept; [trivial | now right|].
        do 3 (split; trivial). do 2 right. left. revert write. clear. unfold overtakes_stores.
        by_op_kind.
      - intros w1 w2. simpl. split; intros [both ?]; (split; [trivial|]);
          destruct both as [(? & ? & _) (? & ? & _)]; now apply (mo_of_writes ranked_agrees).
    Qed.

    Lemma paper_same : same_execution G execution_of_paper Y.
    Proof.
      split; [|easy]. intros r ? ? w. split.
      - now intros [? [? ?%decides_member]%andb_prop]%find_some.
      - intros (? & ? & edge).
        apply (newest_unique sys G ranked (tso_coherent _ _ _ _ paper_times) r);
          [now apply paper_source|].
        apply (maximal_iff ranked_agrees); trivial. exact (check_rfmap_written E Y valid _ _ edge).
    Qed.
  End FromPaper.

  Lemma times_of_valid Y : starts_as sys (initial_state Y) → valid_execution E Y →
    ∃ t X, tso_times sys G t X ∧ same_execution G X Y ∧
      ∀ a b, In a G → In b G → writing a = true → writing b = true →
             (mo Y (write_of a) (write_of b) ↔ t a < t b).
  Proof.
    intros starts valid.
    destruct (linearisation E Y valid) as (Z & [more same_rf same_initial] & valid' & linear).
    rewrite <- same_initial in starts. exists (ranked Z), (execution_of_paper Z).
    assert (∀ a b, In a G → In b G → writing a = true → writing b = true →
              (mo Y (write_of a) (write_of b) ↔ mo Z (write_of a) (write_of b))) as same_order.
    { intros a b ? ? ? ?. split; auto. intros edge.
      pose proof (mo_partial_order E Z valid') as order.
      destruct (mo_linear_order E Y valid (write_of a)) with (y := write_of b)
        as [same|[|back%more]];
        trivial; try (apply in_mem_writes; eauto).
      - rewrite same in edge. now destruct (order_irreflexive _ _ order _ edge).
      - now destruct (order_asymmetric order edge). }
    split; [now apply paper_times|]. split; [split|].
    - intros r ? ? w. rewrite <- same_rf. now apply paper_same.
    - intros w1 w2. simpl. split; intros [both ?]; (split; [trivial|]);
        destruct both as [(? & ? & _) (? & ? & _)]; now apply same_order.
    - intros. rewrite same_order by trivial. apply mo_of_writes; trivial. now apply ranked_agrees.
  Qed.

  Section ToPaper.
    Variables (t : op → nat) (X : execution).
    Hypothesis times : tso_times sys G t X.
    Let timed := tso_coherent _ _ _ _ times.

    Definition witness_of := {|
      memory_order := intra_causality E ++ flat_map (λ '(a, b),
        if t a <? t b then list_prod (filter is_mem (events_of a)) (filter is_mem (events_of b))
          else [])
        (list_prod G G);
      rfmap := flat_map (λ r, match reading r, source X r with
                              | true, Some w => [(write_of w, read_of r)]
                              | _, _ => []
                              end) G;
      initial_state l := match l with Location_mem a => Some (initial_value sys a) | _ => None end
    |}.
    Notation Y := witness_of.

    Lemma in_mo x y : mo Y x y ↔ ∃ a b, In a G ∧ In b G ∧ part a x ∧ part b y ∧
                                       (t a < t b ∨ a = b ∧ x = read_of a ∧ y = write_of a).
    Proof.
      unfold mo, witness_of, memory_order. rewrite in_app_iff, in_flat_map. split.
      - intros [(u & ? & ? & ? & -> & ->)%in_iico|([a b] & []%in_prod_iff & edge)];
          [exists u, u; auto 10|].
        destruct (Nat.ltb_spec (t a) (t b)); [|easy].
        apply in_prod_iff in edge as [?%filter_In%part_event ?%filter_In%part_event]. exists a, b.
        auto 6.
      - intros (a & b & ? & ? & px & py & [lt%Nat.ltb_lt|(<- & -> & ->)]); [right | left].
        + exists (a, b). rewrite lt. split; apply in_prod; trivial; now apply filter_In, part_event.
        + apply in_iico. exists a. destruct px as [[]|[]], py as [[]|[]]; easy.
    Qed.

    Lemma in_rf x y : rf Y x y ↔
      ∃ w r, In r G ∧ reading r = true ∧ source X r = Some w ∧ x = write_of w ∧ y = read_of r.
    Proof.
      unfold rf. simpl. rewrite in_flat_map. split.
      - intros (r & ? & edge). destruct (reading r) eqn:?, (source X r) as [w|] eqn:?; try easy.
        destruct edge as [[= <- <-]|[]]. now exists w, r.
      - intros (w & r & ? & read & from & -> & ->). exists r. rewrite read, from. simpl. auto.
    Qed.

    Lemma witness_agrees : agrees t Y.
    Proof.
      intros a b x y ? ? ? ?. rewrite in_mo. split; [|intros; now exists a, b].
      intros (a' & b' & ? & ? & ? & ? & ?).
      now rewrite (@same_part G ordered a a' x), (@same_part G ordered b b' y).
    Qed.

    Lemma apart_in_time a b x y :
      In a G → In b G → part a x → part b y → a = b ∨ t a < t b ∨ t b < t a.
    Proof.
      intros ? ? ?%part_accessing ?%part_accessing.
      destruct (lt_eq_lt_dec (t a) (t b)) as [[|]|]; auto. left. now apply timed.
    Qed.

    Lemma witness_keeps a b x y : In a G → In b G → part a x → part b y → po_iico E x y →
      reading a = true ∨ writing b = true → mo Y x y.
    Proof.
      intros ? ? px py [later|]%(@po_of_parts G ordered a b) kinds; trivial;
        apply (witness_agrees a b); auto.
      left. apply (tso_kept _ _ _ _ times); eauto using part_accessing. do 3 (split; trivial).
      unfold overtakes_stores, drains, reading, writing in *. clear - kinds.
      destruct kinds; [destruct (kind a) | destruct (kind b)]; auto; discriminate.
    Qed.

    Lemma witness_valid : valid_execution E Y.
    Proof.
      split.
      - split.
        + intros x y (a & b & ? & ? & ? & ? & _)%in_mo. eauto using part_access.
        + intros x edge. pose proof edge as (a & _ & ? & _ & ? & _)%in_mo.
          apply (witness_agrees a a) in edge; trivial. destruct edge as [|(_ & -> & [=])]. lia.
        + intros x y z (a & b & ? & ? & ? & ? & first)%in_mo second.
          pose proof second as (_ & c & _ & ? & _ & ? & _)%in_mo.
          apply (witness_agrees b c) in second; trivial. apply (witness_agrees a c); trivial.
          destruct first as [|(-> & -> & ->)], second as [|(-> & ? & ->)];
            (left; lia) || discriminate.
      - intros x (a & ? & ? & ->)%in_mem_writes y (b & ? & ? & ->)%in_mem_writes.
        rewrite !(mo_of_writes witness_agrees) by trivial.
        destruct (apart_in_time a b (write_of a) (write_of b)) as [->|]; auto.
      - intros x y (w & r & listed & read & from & -> & ->)%in_rf.
        destruct (source_origin sys G t timed r listed read w from) as (? & ? & same).
        pose proof (reads_value _ _ _ _ timed r listed read) as value. rewrite from in value.
        split; [apply in_reads; eauto|]. split; [apply in_writes; eauto|]. cbn.
        now rewrite same, value.
      - intros x y (w & r & listed & read & from & -> & ->)%in_rf.
        destruct (source_origin sys G t timed r listed read w from) as (? & ? & _).
        apply (maximal_iff witness_agrees); trivial. rewrite <- from. now apply timed.
      - intros y (r & listed & read & ->)%in_reads none.
        pose proof (reads_value _ _ _ _ timed r listed read) as value.
        pose proof (reads_newest _ _ _ _ timed r listed read) as newest.
        destruct (source X r) as [w|] eqn:from.
        { destruct none. exists (write_of w). apply in_rf. now exists w, r. }
        split; [eexists; split; [reflexivity | cbn; now rewrite value]|].
        now intros x (w & _ & ?%newest)%(visible_iff witness_agrees).
      - intros x (a & ? & ? & ->)%in_mem_reads y (b & ? & ?)%in_accesses ?.
        apply (witness_keeps a b); auto.
      - intros x (a & ? & ? & ->)%in_mem_writes y (b & ? & ? & ->)%in_mem_writes ?.
        apply (witness_keeps a b); auto.
      - intros x (a & ? & ? & ->)%in_mem_writes y (b & ? & ? & ->)%in_mem_reads
          f [(m & ? & in_m)%in_events fence] [first second].
        apply (@po_of_events G ordered a m) in first as [first|(_ & [=] & _)]; trivial;
          [|apply part_event; auto].
        apply (@po_of_events G ordered m b) in second as [second|(_ & _ & [=])]; trivial;
          [|apply part_event; auto].
        apply (witness_agrees a b); auto. left.
        apply (tso_kept _ _ _ _ times); [now right | now left|].
        do 2 (split; trivial). split; [exact (op_po_transitive _ _ _ first second)|].
        do 3 right. exists m. split; trivial. split; auto. clear - in_m fence. unfold drains.
        by_events m.
      - intros x (a & ? & px)%in_accesses y (b & ? & py)%in_accesses
          es (u & ? & ? & ? & ->)%in_atomicity [inside later].
        apply (witness_keeps a b); trivial. apply part_event in px as [], py as [].
        destruct inside; [left; rewrite (@same_instruction G ordered a u x x)
                         | right; rewrite (@same_instruction G ordered b u y y)]; trivial.
      - intros es (u & ? & ? & ? & ->)%in_atomicity x (a & ? & px)%in_accesses outside.
        destruct (apart_in_time a u x (read_of u)) as [->|[|]]; auto;
          [now apply part_event in px | left | right]; intros y ? [_ ?];
          [apply (witness_agrees a u) | apply (witness_agrees u a)]; auto; now apply part_event.
    Qed.

    Lemma witness_same : same_execution G X Y.
    Proof.
      split.
      - intros r listed read w. rewrite in_rf. split.
        + intros from. destruct (source_origin sys G t timed r listed read w from) as (? & ? & _).
          do 2 (split; trivial). now exists w, r.
        + intros (? & ? & w' & r' & listed' & read' & from & ? & ?).
          destruct (source_origin sys G t timed r' listed' read' w' from) as (? & ? & _).
          rewrite (@same_part G ordered r r' (read_of r)), (@same_part G ordered w w' (write_of w));
            auto.
      - intros w1 w2. rewrite (co_by_time _ _ _ _ timed).
        split; intros [both ?]; (split; [trivial|]);
          destruct both as [(? & ? & _) (? & ? & _)]; now apply (mo_of_writes witness_agrees).
    Qed.
  End ToPaper.
End Paper.
